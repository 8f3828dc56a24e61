#include "handles.h"

#include "calls.h"

#include <algorithm>

namespace curfew::lint {
namespace {

CXCursor handle_in(const Node &argument) {
  const Node &node = bare(argument);
  return variable_of(operator_of(node) == "&" ? *node.children.front() : node);
}

bool is_local(CXCursor variable) {
  return variable.kind == CXCursor_VarDecl && clang_Cursor_hasVarDeclGlobalStorage(variable) == 0 &&
         clang_getCursorType(variable).kind != CXType_LValueReference &&
         clang_getCanonicalType(clang_getCursorType(variable)).kind != CXType_Pointer;
}

bool holds(const std::vector<CXCursor> &variables, CXCursor wanted) {
  return std::ranges::any_of(variables, [&](CXCursor variable) { return same(variable, wanted); });
}

std::optional<bool> compare_positive(std::string_view relation, long long bound) {
  if (bound > 1 || (bound == 1 && relation != "<" && relation != ">=")) {
    return std::nullopt;
  }
  if (relation == "<" || relation == "<=" || relation == "==") {
    return false;
  }
  if (relation == ">" || relation == ">=" || relation == "!=") {
    return true;
  }
  return std::nullopt;
}

} // namespace

bool must_leave(const Unit &unit, const Function &function, const Node &enter) {
  if (is_discarded(enter)) {
    // That is how a whole program takes on its parent's deadline.
    return function.name != "main" || called_name(enter) != "curfew_enter_inherited";
  }
  const CXCursor handle = stored_in(enter);
  if (!is_local(handle)) {
    return false;
  }
  const Node *leave = function.body->find([&](const Node &node) {
    return node.kind == CXCursor_CallExpr && holds(left_by(unit, node), handle);
  });
  // If nothing here leaves it, then a function that can't be seen into, or a lambda, may.
  return leave != nullptr || function.body->find([&](const Node &node) {
    if (node.kind == CXCursor_LambdaExpr) {
      return node.children.back()->find([&](const Node &inner) {
        return inner.kind == CXCursor_CallExpr && holds(left_by(unit, inner), handle);
      }) != nullptr;
    }
    return node.kind == CXCursor_CallExpr && !called_name(node).starts_with("curfew") &&
           unit.callee(node) == nullptr &&
           clang_Location_isInSystemHeader(clang_getCursorLocation(node.target())) == 0 &&
           std::ranges::any_of(arguments(node),
                               [&](const Node *given) { return same(handle_in(*given), handle); });
  }) == nullptr;
}

std::vector<CXCursor> left_by(const Unit &unit, const Node &call, int depth) {
  const std::vector<const Node *> given = arguments(call);
  if (leaves_scope(call)) {
    if (call.target().kind == CXCursor_CXXMethod) {
      const Node &method = *call.children.front();
      return {method.children.empty() ? clang_getNullCursor() : variable_of(*method.children[0])};
    }
    return {given.empty() ? clang_getNullCursor() : handle_in(*given.front())};
  }
  std::vector<CXCursor> left;
  const Function *callee = depth < 3 ? unit.callee(call) : nullptr;
  const bool takes_a_handle = std::ranges::any_of(
      given, [](const Node *argument) { return clang_Cursor_isNull(handle_in(*argument)) == 0; });
  if (callee == nullptr || !takes_a_handle) {
    return left;
  }
  callee->body->each([&](const Node &inner) {
    if (inner.kind != CXCursor_CallExpr) {
      return;
    }
    const std::vector<CXCursor> inside = left_by(unit, inner, depth + 1);
    for (unsigned i = 0; i < given.size(); i++) {
      if (holds(inside, clang_Cursor_getArgument(callee->cursor, i))) {
        left.push_back(handle_in(*given[i]));
      }
    }
  });
  return left;
}

bool hands_over(const Node &use) {
  const Node *via = nullptr;
  const Node *user = user_of(use, &via);
  if (user == nullptr) {
    return false;
  }
  if (user->kind == CXCursor_ReturnStmt || user->kind == CXCursor_VarDecl) {
    return true;
  }
  if (user->kind == CXCursor_BinaryOperator) {
    return user->children.back() == via && operator_of(*user) == "=";
  }
  if (user->kind == CXCursor_InitListExpr && user->parent->kind == CXCursor_VarDecl &&
      clang_getCursorType(user->cursor).kind == CXType_ConstantArray) {
    return true;
  }
  // Part of a struct. One of libcurfew's options only names a parent.
  const Node *list = user->kind == CXCursor_UnexposedExpr ? user->parent : user;
  return list != nullptr && list->kind == CXCursor_InitListExpr &&
         clang_getCanonicalType(clang_getCursorType(list->cursor)).kind == CXType_Record &&
         take(clang_getTypeSpelling(clang_getCursorType(list->cursor))).find("curfew") ==
             std::string::npos;
}

std::optional<bool> truth_when_open(const Node &condition, CXCursor handle) {
  const Node &node = bare(condition);
  if (same(variable_of(node), handle)) {
    return true;
  }
  const std::string relation = operator_of(node);
  if (relation == "!") {
    const std::optional<bool> inner = truth_when_open(*node.children.front(), handle);
    return inner ? std::optional(!*inner) : std::nullopt;
  }
  if (called_name(node) == "__builtin_expect" && !arguments(node).empty()) {
    return truth_when_open(*arguments(node).front(), handle);
  }
  if (node.kind != CXCursor_BinaryOperator || relation.empty()) {
    return std::nullopt;
  }
  const Node &left = *node.children.front();
  const Node &right = *node.children.back();
  if (same(variable_of(left), handle) && constant(right)) {
    return compare_positive(relation, *constant(right));
  }
  if (same(variable_of(right), handle) && constant(left)) {
    std::string mirrored = relation;
    mirrored[0] = relation[0] == '<' ? '>' : relation[0] == '>' ? '<' : relation[0];
    return compare_positive(mirrored, *constant(left));
  }
  return std::nullopt;
}

} // namespace curfew::lint
