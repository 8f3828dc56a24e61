#include "checks.h"

#include "calls.h"
#include "flow.h"
#include "results.h"

namespace curfew::lint {
namespace {

// The functions that run in some setting, each with the place that puts it there.
using Reached = std::map<const Function *, Note>;

std::string quoted(const std::string &name) { return '\'' + name + '\''; }

class Checker {
public:
  explicit Checker(const Unit &unit) : unit_(unit) {}

  std::vector<Finding> run() {
    for (const Function &function : unit_.functions()) {
      flows_[&function] = follow_paths(unit_, function);
    }
    find_wrappers();
    const Reached in_scope = reach({Runs::kInScope});
    const Reached under_any_limit = reach({Runs::kInScope, Runs::kUnderPolicy});
    uninterrupted_ = reach({Runs::kInScope}, true);
    const Reached in_timer = reach({Runs::kOnTimerThread});
    for (const Function &function : unit_.functions()) {
      for (const auto &[enter, leak] : flows_[&function].leaks) {
        findings_.push_back({kScopeNotLeft,
                             enter,
                             "this scope is not left on every path",
                             {{leak.where, leak.how}}});
      }
      for (const auto &[leave, inner] : flows_[&function].out_of_order) {
        findings_.push_back(
            {kLeftOutOfOrder,
             leave,
             "an inner scope is still open, so this fails with EBUSY and leaves nothing",
             {{inner->start(), "the inner scope is entered here"}}});
      }
      function.body->each([&](const Node &node) {
        if (node.kind == CXCursor_CallExpr) {
          check_tests(function, node, under_any_limit);
          check_dropped(function, node);
          check_blocking(function, node, in_scope, in_timer);
        } else if (node.kind == CXCursor_CXXTryStmt) {
          check_handlers(node, scope_around(function, node, under_any_limit));
        }
      });
    }
    return std::move(findings_);
  }

private:
  bool gives_timeout(const Node &node) const {
    return node.kind == CXCursor_CallExpr &&
           (returns_timeout(node) || wrappers_.contains(unit_.callee(node)));
  }

  // Finds the functions that return a timeout result as it is, directly or from a variable.
  void find_wrappers() {
    for (size_t known = SIZE_MAX; known != wrappers_.size();) {
      known = wrappers_.size();
      for (const Function &function : unit_.functions()) {
        const auto is_returned = [](const Node &node) {
          const Node *user = user_of(node);
          return user != nullptr && user->kind == CXCursor_ReturnStmt;
        };
        const auto passes_it_on = [&](const Node &call) {
          return gives_timeout(call) &&
                 (is_returned(call) || function.body->find([&](const Node &use) {
                   return use.kind == CXCursor_DeclRefExpr && is_returned(use) &&
                          same(use.target(), stored_in(call));
                 }) != nullptr);
        };
        if (clang_getCursorResultType(function.cursor).kind != CXType_Void &&
            !wrappers_.contains(&function) && function.body->find(passes_it_on) != nullptr) {
          wrappers_.insert(&function);
        }
      }
    }
  }

  // With `uninterrupted`, the calls that are made only in interrupting scopes aren't followed.
  Reached reach(const std::set<Runs> &ways, bool uninterrupted = false) {
    const bool timers = ways.contains(Runs::kOnTimerThread);
    Reached reached;
    std::vector<const Function *> fresh;
    const auto add = [&](const Function *function, const Note &why) {
      if (function != nullptr && reached.emplace(function, why).second) {
        fresh.push_back(function);
      }
    };
    for (const Function &function : unit_.functions()) {
      function.body->each([&](const Node &node) {
        if (node.kind != CXCursor_CallExpr) {
          return;
        }
        if (ways.contains(how_it_runs_functions(node))) {
          for (const Node *argument : arguments(node)) {
            add(unit_.named_by(*argument), {node.start(), timers ? "the callback is set here"
                                                                 : "it runs in a scope from here"});
          }
        }
        const Flow &flow = flows_[&function];
        if (!timers &&
            (uninterrupted ? flow.uninterrupted.contains(&node) : flow.scoped.contains(&node))) {
          add(unit_.callee(node), {node.start(), "it is reached from this call, inside a scope"});
        }
      });
    }
    while (!fresh.empty()) {
      const Function *function = fresh.back();
      fresh.pop_back();
      function->body->each([&](const Node &node) {
        if (node.kind == CXCursor_CallExpr &&
            (!uninterrupted || flows_[function].bare.contains(&node))) {
          add(unit_.callee(node), reached[function]);
        }
      });
    }
    return reached;
  }

  std::optional<Note> scope_around(const Function &function, const Node &node,
                                   const Reached &reached) {
    const auto &scoped = flows_[&function].scoped;
    if (const auto own = scoped.find(&node); own != scoped.end()) {
      return Note{own->second->start(), "the scope is entered here"};
    }
    const auto outer = reached.find(&function);
    return outer != reached.end() ? std::optional(outer->second) : std::nullopt;
  }

  // A scope's verdict may go unread if the work inside it has a result that tells the same.
  bool loses_the_only_verdict(const Function &function, const Node &leave) {
    const std::vector<const Node *> given = arguments(leave);
    const auto &scoped = flows_[&function].scoped;
    if (given.size() != 2 || constant(*given[1]) != 0 || !scoped.contains(&leave)) {
      return false;
    }
    bool has_work = false;
    for (const auto &[node, opened] : scoped) {
      if (node->kind == CXCursor_CallExpr && opened == scoped.at(&leave) &&
          (!leaves_scope(*node) || !is_discarded(*node))) {
        // A dropped result in there is a finding of its own.
        if (!is_discarded(*node) || gives_timeout(*node)) {
          return false;
        }
        has_work = has_work || cure_for_blocking(*node) == nullptr;
      }
    }
    return has_work;
  }

  void check_dropped(const Function &function, const Node &call) {
    if (!is_discarded(call)) {
      return;
    }
    const std::string name = called_name(call);
    const bool typed = call.target().kind != CXCursor_Constructor && !name.ends_with("operator=") &&
                       class_name(clang_getCursorType(call.cursor)) == "curfew::result";
    if (typed || gives_timeout(call) ||
        (name == "curfew_leave" && loses_the_only_verdict(function, call))) {
      findings_.push_back({kDroppedTimeout, &call,
                           (name.empty() ? "the result" : "the result of " + quoted(name)) +
                               " is dropped, so a timeout goes unnoticed; test it, or cast it to "
                               "void"});
    }
  }

  void check_tests(const Function &function, const Node &call, const Reached &under_any_limit) {
    if (!returns_errno(call)) {
      return;
    }
    const std::string name = quoted(called_name(call));
    for (const Node *test : libc_style_tests(function, call)) {
      findings_.push_back({kWrongErrorTest, test,
                           name + " fails with a negative errno, so this misses a timeout; test "
                                  "for < 0, or for -ETIMEDOUT"});
    }
    const Node *loop = returns_timeout(call) ? endless_retry(call) : nullptr;
    if (const std::optional<Note> scope =
            loop != nullptr ? scope_around(function, call, under_any_limit) : std::nullopt) {
      findings_.push_back(
          {kEndlessRetry,
           &call,
           "once the scope has stopped, " + name +
               " fails at once and this loop never ends; leave it on -ETIMEDOUT and -ECANCELED",
           {*scope}});
    }
  }

  // Whether every scope that a call is known to run in ends it. Inner scopes inherit that.
  bool is_interrupted(const Function &function, const Node &call, const Reached &in_scope) {
    const Flow &flow = flows_[&function];
    const bool by_callers = in_scope.contains(&function) && !uninterrupted_.contains(&function);
    const bool by_own = !flow.uninterrupted.contains(&call) &&
                        !(flow.bare.contains(&call) && uninterrupted_.contains(&function));
    return can_be_interrupted(call) && (by_callers || by_own);
  }

  void check_blocking(const Function &function, const Node &call, const Reached &in_scope,
                      const Reached &in_timer) {
    const char *cure = unit_.callee(call) == nullptr ? cure_for_blocking(call) : nullptr;
    const std::string name = quoted(called_name(call));
    if (in_timer.contains(&function) && (cure != nullptr || waits_in_libcurfew(call))) {
      findings_.push_back(
          {kBlockingInTimer,
           &call,
           name +
               (cure != nullptr ? " can block in a timer callback, and hold up every other timer"
                                : " can't wait in a timer callback, and fails with EDEADLK") +
               "; hand the work to another thread",
           {in_timer.at(&function)}});
      return;
    }
    const std::optional<Note> scope =
        cure != nullptr ? scope_around(function, call, in_scope) : std::nullopt;
    if (scope && !is_bounded_by_scope(call, function) &&
        !is_interrupted(function, call, in_scope)) {
      findings_.push_back({kBlockingInScope,
                           &call,
                           name + " can block past the scope's deadline; use " + cure,
                           {*scope}});
    }
  }

  // Whether a handler throws, keeps the exception, ends the program, or asks the scope again.
  bool passes_it_on(const Node &handler, int depth = 0) const {
    return handler.find([&](const Node &node) {
      const std::string name = called_name(node);
      const Function *callee =
          node.kind == CXCursor_CallExpr && depth < 2 ? unit_.callee(node) : nullptr;
      return node.kind == CXCursor_CXXThrowExpr || never_returns(node) ||
             name == "std::current_exception" || name == "curfew::throw_if_stopped" ||
             (depth == 0 && !is_discarded(node) &&
              (name == "curfew::check" || name == "curfew::stop_requested" ||
               name == "curfew_check")) ||
             (callee != nullptr && passes_it_on(*callee->body, depth + 1));
    }) != nullptr;
  }

  void check_handlers(const Node &attempt, const std::optional<Note> &scope) {
    for (size_t i = 1; scope && i < attempt.children.size(); i++) {
      const Node &handler = *attempt.children[i];
      const Node &caught = *handler.children.front();
      if (caught.kind == CXCursor_VarDecl) {
        const std::string type = class_name(clang_getCursorType(caught.cursor));
        if (type == "curfew::stopped" || type == "curfew::timed_out") {
          return;
        }
      } else if (!passes_it_on(handler)) {
        findings_.push_back({kSwallowedExpiry,
                             &handler,
                             "'catch (...)' swallows the scope's expiry; put 'catch (const "
                             "curfew::stopped &) { throw; }' before it",
                             {*scope}});
      }
    }
  }

  const Unit &unit_;
  std::map<const Function *, Flow> flows_;
  std::set<const Function *> wrappers_;
  Reached uninterrupted_;
  std::vector<Finding> findings_;
};

} // namespace

std::vector<Finding> run_checks(const Unit &unit) { return Checker(unit).run(); }

} // namespace curfew::lint
