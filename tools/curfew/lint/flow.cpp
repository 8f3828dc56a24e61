#include "flow.h"

#include "calls.h"
#include "handles.h"
#include "paths.h"

#include <algorithm>
#include <utility>

namespace curfew::lint {
namespace {

class Walker {
public:
  Walker(const Unit &unit, const Function &function) : unit_(unit), function_(function) {}

  Flow run() {
    if (function_.body->find([&](const Node &node) { return enters(node); }) != nullptr) {
      flags_ = flags_of(function_);
    }
    // A jump backwards reaches its label only in the next pass.
    for (auto before = labels_;; before = labels_) {
      finish(walk(*function_.body, {Path()}), function_.body->end(), "the function ends here");
      if (labels_ == before) {
        return std::move(flow_);
      }
    }
  }

private:
  // A loop or a switch.
  struct Target {
    const Node *statement;
    Paths breaks{};
    Paths continues{};
    Paths entry{};
    bool has_default = false;
  };

  void finish(const Paths &paths, Place where, const char *how) {
    for (const Path &path : paths) {
      for (const Open &open : path) {
        if (open.opened->kind == CXCursor_VarDecl) {
          break; // a guard also leaves the scopes inside its own
        }
        if (open.owed) {
          flow_.leaks.emplace(open.opened, Leak{where, how});
        }
      }
    }
  }

  void mark(const Node &node, const Paths &paths) {
    for (const Path &path : paths) {
      if (!path.empty()) {
        flow_.scoped.emplace(&node, path.back().opened);
      }
      if (std::ranges::none_of(
              path, [&](const Open &open) { return interrupting_.contains(open.opened); })) {
        (path.empty() ? flow_.bare : flow_.uninterrupted).insert(&node);
      }
    }
  }

  Paths open(const Node &node, const Paths &paths, bool owed) {
    const Open added{&node, owed};
    if (opens_interrupting_scope(node)) {
      interrupting_.insert(&node);
    }
    return changed(paths, [&](Path &path) {
      std::erase_if(path, [&](const Open &old) {
        const bool lost = old.opened == &node || same(handle_of(old), handle_of(added));
        if (lost && old.owed) {
          flow_.leaks.emplace(old.opened, Leak{node.start(), "its handle is overwritten here"});
        }
        return lost;
      });
      path.push_back(added);
    });
  }

  // Whether a call enters a scope, itself or as a wrapper that returns one.
  bool enters(const Node &node, int depth = 0) const {
    const Function *callee =
        node.kind == CXCursor_CallExpr && depth < 3 ? unit_.callee(node) : nullptr;
    return enters_scope(node) || (callee != nullptr && callee->body->find([&](const Node &inner) {
             return inner.kind == CXCursor_ReturnStmt && !inner.children.empty() &&
                    enters(bare(*inner.children.front()), depth + 1);
           }) != nullptr);
  }

  Paths call(const Node &node, Paths paths) {
    paths = in_turn(node, std::move(paths));
    mark(node, paths);
    if (!handlers_.empty()) {
      join(handlers_.back(), paths);
    }
    if (enters(node)) {
      const Node *user = user_of(node);
      const bool guarded = user != nullptr && is_scope_guard(*user);
      return guarded ? paths : open(node, paths, must_leave(unit_, function_, node));
    }
    if (never_returns(node)) {
      return {};
    }
    if (std::ranges::all_of(paths, &Path::empty)) {
      return paths;
    }
    for (const CXCursor handle : left_by(unit_, node)) {
      paths = changed(paths, [&](Path &path) {
        const auto found = std::ranges::find_if(
            path, [&](const Open &open) { return same(handle_of(open), handle); });
        if (found != path.end()) {
          if (called_name(node) == "curfew_leave" && found + 1 != path.end() &&
              (path.back().owed || path.back().opened->kind == CXCursor_VarDecl)) {
            flow_.out_of_order.emplace(&node, path.back().opened);
          }
          path.erase(found, called_name(node) == "curfew_scope_cleanup" ? path.end() : found + 1);
        } else if (!path.empty() && (clang_Cursor_isNull(handle) != 0 || !path.back().owed) &&
                   path.back().opened->kind != CXCursor_VarDecl) {
          path.pop_back(); // under another name, such as curfew_current()
        }
      });
    }
    return paths;
  }

  Branches test(const Node &condition, Paths paths) {
    const Node &node = bare(condition);
    const std::string spelling = operator_of(node);
    if (spelling == "!") {
      Branches inner = test(*node.children.front(), std::move(paths));
      return {std::move(inner.no), std::move(inner.yes)};
    }
    if (spelling == "&&" || spelling == "||") {
      const Branches left = test(*node.children.front(), std::move(paths));
      Branches right = test(*node.children.back(), spelling == "&&" ? left.yes : left.no);
      join(spelling == "&&" ? right.no : right.yes, spelling == "&&" ? left.no : left.yes);
      return right;
    }
    const std::optional<long long> fixed = constant(node);
    Branches branches;
    for (const Path &path : walk(node, std::move(paths))) {
      if (fixed) {
        (*fixed != 0 ? branches.yes : branches.no).insert(path);
      } else {
        split(node, path, branches);
      }
    }
    return branches;
  }

  Paths choose(const Node &node, Paths paths) {
    const size_t index = node.kind == CXCursor_IfStmt ? condition_of_if(node) : 0;
    for (size_t i = 0; i < index; i++) {
      paths = walk(*node.children[i], std::move(paths));
    }
    const Branches branches = test(*node.children[index], std::move(paths));
    Paths after = walk(*node.children[index + 1], branches.yes);
    join(after,
         index + 2 < node.children.size() ? walk(*node.children.back(), branches.no) : branches.no);
    return arrive(after, node.parent);
  }

  Paths loop(const Node &node, Paths paths) {
    const bool body_first = node.kind == CXCursor_DoStmt;
    const Node &body = body_first ? *node.children.front() : *node.children.back();
    ForParts parts;
    if (node.kind == CXCursor_ForStmt) {
      parts = parts_of_for(node);
    } else if (node.children.size() > 1) {
      parts.condition = body_first ? node.children.back() : node.children[node.children.size() - 2];
    }
    const auto decide = [&](const Paths &reaching) {
      return parts.condition != nullptr ? test(*parts.condition, reaching) : Branches{reaching, {}};
    };
    paths = parts.init != nullptr ? walk(*parts.init, std::move(paths)) : paths;
    Branches all = body_first ? Branches{paths, {}} : decide(paths);
    targets_.push_back({&node});
    for (size_t known = SIZE_MAX; known != all.yes.size();) {
      known = all.yes.size();
      Paths round = walk(body, all.yes);
      join(round, arrive(targets_.back().continues, &node));
      const Branches next = decide(parts.step != nullptr ? walk(*parts.step, round) : round);
      join(all.yes, next.yes);
      join(all.no, next.no);
    }
    join(all.no, targets_.back().breaks);
    targets_.pop_back();
    return arrive(all.no, node.parent);
  }

  Paths dispatch(const Node &node, Paths paths) {
    for (size_t i = 0; i + 1 < node.children.size(); i++) {
      paths = walk(*node.children[i], std::move(paths));
    }
    targets_.push_back({&node, {}, {}, paths});
    Paths after = walk(*node.children.back(), {});
    join(after, targets_.back().breaks);
    // A switch over an enum is taken to name every value.
    const Node &subject = bare(*node.children[node.children.size() - 2]);
    if (!targets_.back().has_default &&
        clang_getCanonicalType(clang_getCursorType(subject.cursor)).kind != CXType_Enum) {
      join(after, paths);
    }
    targets_.pop_back();
    return arrive(after, node.parent);
  }

  Paths attempt(const Node &node, const Paths &paths) {
    mark(node, paths);
    handlers_.emplace_back();
    Paths after = walk(*node.children.front(), paths);
    const Paths thrown = arrive(handlers_.back(), &node);
    handlers_.pop_back();
    for (size_t i = 1; i < node.children.size(); i++) {
      join(after, walk(*node.children[i], thrown));
    }
    return after;
  }

  Target *nearest(bool is_switch) {
    const auto found = std::find_if(targets_.rbegin(), targets_.rend(), [&](const Target &target) {
      return (target.statement->kind == CXCursor_SwitchStmt) == is_switch;
    });
    return found != targets_.rend() ? &*found : nullptr;
  }

  Paths label(const Node &node, Paths paths) {
    if (node.kind == CXCursor_LabelStmt) {
      join(paths, arrive(labels_[take(clang_getCursorSpelling(node.cursor))], &node));
    } else if (Target *owner = nearest(true)) {
      owner->has_default = owner->has_default || node.kind == CXCursor_DefaultStmt;
      join(paths, owner->entry);
    }
    return in_turn(node, std::move(paths));
  }

  void jump(const Node &node, const Paths &paths) {
    if (node.kind == CXCursor_ReturnStmt) {
      finish(paths, node.start(), "this returns without leaving it");
    } else if (node.kind == CXCursor_GotoStmt) {
      join(labels_[take(clang_getCursorSpelling(node.target()))], paths);
    } else if (node.kind == CXCursor_CXXThrowExpr && handlers_.empty()) {
      finish(paths, node.start(), "this throws without leaving it");
    } else if (node.kind == CXCursor_CXXThrowExpr) {
      join(handlers_.back(), paths);
    } else if (node.kind == CXCursor_BreakStmt && !targets_.empty()) {
      join(targets_.back().breaks, paths);
    } else if (node.kind == CXCursor_ContinueStmt && nearest(false) != nullptr) {
      join(nearest(false)->continues, paths);
    }
  }

  Paths in_turn(const Node &node, Paths paths) {
    for (const Node *child : node.children) {
      paths = walk(*child, std::move(paths));
    }
    return paths;
  }

  Paths walk(const Node &node, Paths paths) {
    switch (node.kind) {
    case CXCursor_LambdaExpr:
    case CXCursor_UnaryExpr: // sizeof
      return paths;
    case CXCursor_CallExpr:
      return call(node, std::move(paths));
    case CXCursor_CompoundStmt:
      return arrive(in_turn(node, std::move(paths)), node.parent);
    case CXCursor_IfStmt:
    case CXCursor_ConditionalOperator:
      return choose(node, std::move(paths));
    case CXCursor_ForStmt:
    case CXCursor_CXXForRangeStmt:
    case CXCursor_WhileStmt:
    case CXCursor_DoStmt:
      return loop(node, std::move(paths));
    case CXCursor_SwitchStmt:
      return dispatch(node, std::move(paths));
    case CXCursor_CXXTryStmt:
      return attempt(node, paths);
    case CXCursor_LabelStmt:
    case CXCursor_CaseStmt:
    case CXCursor_DefaultStmt:
      return label(node, std::move(paths));
    case CXCursor_ReturnStmt:
    case CXCursor_GotoStmt:
    case CXCursor_IndirectGotoStmt:
    case CXCursor_BreakStmt:
    case CXCursor_ContinueStmt:
    case CXCursor_CXXThrowExpr:
      jump(node, in_turn(node, std::move(paths)));
      return {};
    case CXCursor_VarDecl:
      paths = assign(node, flags_, in_turn(node, std::move(paths)));
      return is_scope_guard(node) ? open(node, paths, false) : paths;
    case CXCursor_DeclRefExpr:
      return changed(paths, [&](Path &path) {
        for (Open &open : path) {
          open.owed = open.owed && !(same(handle_of(open), node.target()) && hands_over(node));
        }
      });
    default:
      if (const std::string spelling = operator_of(node); spelling == "&&" || spelling == "||") {
        Branches branches = test(node, std::move(paths));
        join(branches.yes, branches.no);
        return branches.yes;
      }
      if (!flags_.empty() && operator_of(node) == "=") {
        return assign(node, flags_, in_turn(node, std::move(paths)));
      }
      return in_turn(node, std::move(paths));
    }
  }

  const Unit &unit_;
  const Function &function_;
  Flow flow_;
  std::vector<const Node *> flags_;
  std::set<const Node *> interrupting_; // of the nodes that have opened a scope
  std::vector<Target> targets_;
  std::vector<Paths> handlers_; // what reaches the handlers of each enclosing try
  std::map<std::string, Paths> labels_;
};

} // namespace

Flow follow_paths(const Unit &unit, const Function &function) {
  return Walker(unit, function).run();
}

} // namespace curfew::lint
