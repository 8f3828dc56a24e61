#include "values.h"

#include <algorithm>

namespace curfew::lint {
namespace {

constexpr int kDeepestVariable = 4;

const Node &root_of(const Node &node) {
  return node.parent != nullptr ? root_of(*node.parent) : node;
}

bool is_local_variable(CXCursor variable) {
  return variable.kind == CXCursor_VarDecl && clang_Cursor_hasVarDeclGlobalStorage(variable) == 0;
}

bool names(const Node &node, CXCursor variable) {
  return node.kind == CXCursor_DeclRefExpr && same(node.target(), variable);
}

bool any_use(const Node &within, CXCursor variable) {
  bool used = false;
  within.each_with_lambdas([&](const Node &node) { used = used || names(node, variable); });
  return used;
}

// The value of a constant that is declared outside any function or template.
std::optional<long long> global_constant(CXCursor variable) {
  const CXCursorKind place = clang_getCursorSemanticParent(variable).kind;
  const bool fixed = variable.kind == CXCursor_VarDecl &&
                     (place == CXCursor_TranslationUnit || place == CXCursor_Namespace) &&
                     clang_isConstQualifiedType(clang_getCursorType(variable)) != 0;
  return fixed ? evaluate(variable) : std::nullopt;
}

bool clears_flag(const Node &mask, long long flag) {
  return (constant(mask).value_or(flag) & flag) == 0;
}

bool variable_sets_flag(const Node &use, long long flag, int depth) {
  bool set = (global_constant(use.target()).value_or(0) & flag) != 0;
  for (const Write &write : writes_to(use.target(), use)) {
    if (write.value == nullptr || write.offset >= use.start().offset) {
      continue;
    }
    // Which branch made a write isn't followed, so only an outright clearing undoes a setting.
    set = write.how == "&=" ? set && !clears_flag(*write.value, flag)
                            : set || sets_flag(*write.value, flag, depth + 1);
  }
  return set;
}

} // namespace

std::vector<Write> writes_to(CXCursor variable, const Node &near) {
  std::vector<Write> writes;
  root_of(near).each_with_lambdas([&](const Node &node) {
    if (node.kind == CXCursor_VarDecl && same(node.cursor, variable) && !node.children.empty()) {
      writes.push_back({node.children.back(), "=", "", node.start().offset});
    }
    if (!names(node, variable)) {
      return;
    }
    const Node *place = nullptr;
    const Node *user = user_of(node, &place);
    std::string member;
    if (user != nullptr && user->kind == CXCursor_MemberRefExpr) {
      member = take(clang_getCursorSpelling(user->cursor));
      user = user_of(*user, &place);
    }
    if (user == nullptr || user->children.front() != place) {
      return;
    }
    const std::string how = operator_of(*user);
    if (how == "=" || user->kind == CXCursor_CompoundAssignOperator) {
      writes.push_back({user->children.back(), how, member, user->start().offset});
    } else if (user->kind == CXCursor_UnaryOperator &&
               (how.empty() || how == "++" || how == "--")) {
      writes.push_back({nullptr, how, member, user->start().offset});
    }
  });
  return writes;
}

// A variable that is only read is converted first, so a use with no conversion may be a reference.
bool changes_only_by_writes(CXCursor variable, const Node &near) {
  bool escapes = !is_local_variable(variable);
  root_of(near).each([&](const Node &node) {
    const Node *user = node.parent;
    escapes = escapes || (node.kind == CXCursor_LambdaExpr && any_use(node, variable)) ||
              (names(node, variable) && user != nullptr &&
               (user->kind == CXCursor_CallExpr || user->kind == CXCursor_VarDecl ||
                operator_of(*user) == "&"));
  });
  return !escapes;
}

bool sets_flag(const Node &expression, long long flag, int depth) {
  const Node &node = bare(expression);
  if (const std::optional<long long> fixed = constant(node)) {
    return (*fixed & flag) != 0;
  }
  if (node.kind == CXCursor_DeclRefExpr) {
    return depth < kDeepestVariable && variable_sets_flag(node, flag, depth);
  }
  const auto sets = [&](const Node *part) { return sets_flag(*part, flag, depth); };
  if (node.kind == CXCursor_ConditionalOperator) {
    return std::any_of(node.children.begin() + 1, node.children.end(), sets);
  }
  const std::string how = operator_of(node);
  if (how == "&") { // a mask only lets through what is there
    return std::ranges::all_of(node.children, sets) && node.kind == CXCursor_BinaryOperator;
  }
  return node.kind == CXCursor_BinaryOperator && (how.empty() || how == "|" || how == "+") &&
         std::ranges::any_of(node.children, sets);
}

bool is_all_zero(const Node &expression, int depth) {
  const Node &node = bare(expression);
  const auto zero = [&](const Node *part) {
    return part != nullptr && is_all_zero(*part, depth + 1);
  };
  if (depth > 2 * kDeepestVariable) {
    return false;
  }
  if (node.kind == CXCursor_DeclRefExpr && node.target().kind != CXCursor_EnumConstantDecl) {
    const std::vector<Write> writes = writes_to(node.target(), node);
    const bool is_struct =
        clang_getCanonicalType(clang_getCursorType(node.cursor)).kind == CXType_Record;
    if (writes.empty()) {
      return global_constant(node.target()) == 0;
    }
    return (is_struct ? node.target().kind == CXCursor_VarDecl
                      : changes_only_by_writes(node.target(), node)) &&
           std::ranges::all_of(writes, [&](const Write &write) { return zero(write.value); });
  }
  if (node.kind == CXCursor_InitListExpr) {
    return std::ranges::all_of(node.children, zero);
  }
  // &x, (struct s){...}, and .member = value
  if (operator_of(node) == "&"
          ? node.kind == CXCursor_UnaryOperator
          : node.kind == CXCursor_CompoundLiteralExpr ||
                (node.kind == CXCursor_UnexposedExpr && !node.children.empty())) {
    return zero(node.children.back());
  }
  return constant(node) == 0;
}

std::optional<bool> compare(long long left, std::string_view relation, long long right) {
  const std::pair<std::string_view, bool> outcomes[] = {
      {"==", left == right}, {"!=", left != right}, {"<", left < right},
      {"<=", left <= right}, {">", left > right},   {">=", left >= right}};
  const auto *found =
      std::ranges::find(outcomes, relation, &std::pair<std::string_view, bool>::first);
  return found != std::end(outcomes) ? std::optional(found->second) : std::nullopt;
}

} // namespace curfew::lint
