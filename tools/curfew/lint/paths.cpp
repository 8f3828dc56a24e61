#include "paths.h"

#include "handles.h"
#include "values.h"

#include <algorithm>

namespace curfew::lint {
namespace {

constexpr size_t kMostPaths = 256;
constexpr size_t kMostFlags = 5;

// A scope that was entered under `if (x)` is open only where x holds, so that a later `if (x)` can
// leave it.
std::optional<bool> truth_at_entry(const Node &condition, const Node &opened) {
  const std::string_view text = text_of(condition);
  for (const Node *node = &opened; node->parent != nullptr && !text.empty(); node = node->parent) {
    const Node &parent = *node->parent;
    if (parent.kind == CXCursor_IfStmt) {
      const size_t index = condition_of_if(parent);
      const Node *test = parent.children[index];
      if (!is_within(&condition, test) && test != node && text_of(bare(*test)) == text &&
          test->find([](const Node &part) { return part.kind == CXCursor_CallExpr; }) == nullptr) {
        return parent.children[index + 1] == node;
      }
    }
  }
  return std::nullopt;
}

std::optional<long long> value_on(const Path &path, const Node &expression) {
  const Node &node = bare(expression);
  for (const auto &[flag, value] : path.flags) {
    if (node.kind == CXCursor_DeclRefExpr && same(node.target(), flag->cursor)) {
      return value;
    }
  }
  return constant(node);
}

std::optional<bool> truth_by_flags(const Node &condition, const Path &path) {
  if (path.flags.empty()) {
    return std::nullopt;
  }
  if (condition.kind != CXCursor_BinaryOperator) {
    const std::optional<long long> value = value_on(path, condition);
    return value ? std::optional(*value != 0) : std::nullopt;
  }
  const std::optional<long long> left = value_on(path, *condition.children.front());
  const std::optional<long long> right = value_on(path, *condition.children.back());
  return left && right ? compare(*left, operator_of(condition), *right) : std::nullopt;
}

} // namespace

void join(Paths &into, const Paths &more) {
  for (const Path &path : more) {
    if (into.size() < kMostPaths) {
      into.insert(path);
    }
  }
}

CXCursor handle_of(const Open &open) {
  return open.opened->kind == CXCursor_VarDecl ? open.opened->cursor : stored_in(*open.opened);
}

bool is_within(const Node *node, const Node *ancestor) {
  while (node != nullptr && node != ancestor) {
    node = node->parent;
  }
  return node != nullptr;
}

Paths arrive(const Paths &paths, const Node *destination) {
  return changed(paths, [&](Path &path) {
    path.erase(std::ranges::find_if(path,
                                    [&](const Open &open) {
                                      const Node *guard = open.opened;
                                      return guard->kind == CXCursor_VarDecl &&
                                             !is_within(destination, guard->parent->parent);
                                    }),
               path.end());
  });
}

void split(const Node &condition, const Path &path, Branches &branches) {
  if (const std::optional<bool> truth = truth_by_flags(condition, path)) {
    (*truth ? branches.yes : branches.no).insert(path);
    return;
  }
  for (const Open &open : path) {
    if (const std::optional<bool> truth = truth_when_open(condition, handle_of(open))) {
      Path failed_to_enter = path;
      std::erase(failed_to_enter, open);
      (*truth ? branches.yes : branches.no).insert(path);
      (*truth ? branches.no : branches.yes).insert(failed_to_enter);
      return;
    }
    if (const std::optional<bool> truth = truth_at_entry(condition, *open.opened)) {
      (*truth ? branches.yes : branches.no).insert(path);
      return;
    }
  }
  branches.yes.insert(path);
  branches.no.insert(path);
}

std::vector<const Node *> flags_of(const Function &function) {
  std::vector<const Node *> flags;
  function.body->each([&](const Node &node) {
    const CXTypeKind type = clang_getCanonicalType(clang_getCursorType(node.cursor)).kind;
    if (node.kind != CXCursor_VarDecl || flags.size() == kMostFlags ||
        !((type >= CXType_Bool && type <= CXType_LongLong) || type == CXType_Enum)) {
      return;
    }
    const std::vector<Write> writes = writes_to(node.cursor, node);
    const auto is_fixed = [](const Write &write) {
      return write.how == "=" && constant(*write.value);
    };
    if (writes.size() > 1 && std::ranges::all_of(writes, is_fixed) &&
        changes_only_by_writes(node.cursor, node)) {
      flags.push_back(&node);
    }
  });
  return flags;
}

Paths assign(const Node &node, const std::vector<const Node *> &flags, const Paths &paths) {
  const CXCursor variable = node.kind == CXCursor_VarDecl ? node.cursor : variable_of(node);
  const auto flag =
      std::ranges::find_if(flags, [&](const Node *one) { return same(one->cursor, variable); });
  if (flag == flags.end()) {
    return paths;
  }
  const std::optional<long long> value =
      node.children.empty() ? std::nullopt : constant(*node.children.back());
  return changed(paths, [&](Path &path) {
    path.flags.erase(*flag);
    if (value) {
      path.flags.emplace(*flag, *value);
    }
  });
}

} // namespace curfew::lint
