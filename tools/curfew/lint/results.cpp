#include "results.h"

#include "calls.h"
#include "values.h"

#include <algorithm>
#include <cerrno>

namespace curfew::lint {
namespace {

// Whether the expression is the call, or a variable to which the call was the last to be assigned.
bool is_result_of(const Node &expression, const Node &call) {
  const Node &node = bare(expression);
  if (&node == &call || operator_of(node) == "=") {
    return &node == &call || is_result_of(*node.children.back(), call);
  }
  if (node.kind != CXCursor_DeclRefExpr || !same(node.target(), stored_in(call))) {
    return false;
  }
  const Node *latest = nullptr;
  for (const Write &write : writes_to(node.target(), node)) {
    latest = write.offset < node.start().offset ? write.value : latest;
  }
  return latest != nullptr && &bare(*latest) == &call;
}

bool is_loop(const Node &node) {
  return node.kind == CXCursor_WhileStmt || node.kind == CXCursor_DoStmt ||
         node.kind == CXCursor_ForStmt;
}

// Follows one round of a loop in which the call gives -ETIMEDOUT. Whatever isn't known can go
// either way.
class Round {
public:
  explicit Round(const Node &call) : call_(call) {}

  bool never_ends(const Node &loop) {
    const bool body_first = loop.kind == CXCursor_DoStmt;
    const Node *condition = loop.kind == CXCursor_ForStmt ? parts_of_for(loop).condition
                            : body_first                  ? loop.children.back()
                                                          : loop.children[loop.children.size() - 2];
    goes_on_after(body_first ? *loop.children.front() : *loop.children.back());
    return (condition == nullptr || truth(*condition) == true) && !may_leave_ && tested_;
  }

private:
  std::optional<long long> value(const Node &expression) {
    const bool result = is_result_of(expression, call_);
    tested_ = tested_ || result;
    return result ? -ETIMEDOUT : constant(expression);
  }

  std::optional<bool> truth(const Node &condition) {
    const Node &node = bare(condition);
    if (const std::optional<long long> known = value(node)) {
      return *known != 0;
    }
    const std::string how = operator_of(node);
    if (how == "!") {
      const std::optional<bool> inner = truth(*node.children.front());
      return inner ? std::optional(!*inner) : std::nullopt;
    }
    if (how == "&&" || how == "||") {
      const std::optional<bool> left = truth(*node.children.front());
      const std::optional<bool> right = truth(*node.children.back());
      return left == (how == "||") || right == (how == "||") ? std::optional(how == "||")
                                                             : (left ? right : std::nullopt);
    }
    if (node.kind != CXCursor_BinaryOperator) {
      return std::nullopt;
    }
    const std::optional<long long> left = value(*node.children.front());
    const std::optional<long long> right = value(*node.children.back());
    return left && right ? compare(*left, how, *right) : std::nullopt;
  }

  // Returns whether the statement after this one can be reached.
  bool goes_on_after(const Node &statement) {
    if (statement.kind == CXCursor_CompoundStmt) {
      return std::ranges::all_of(statement.children,
                                 [&](const Node *part) { return goes_on_after(*part); });
    }
    if (statement.kind == CXCursor_IfStmt) {
      const size_t index = condition_of_if(statement);
      const std::optional<bool> taken = truth(*statement.children[index]);
      const bool by_then = taken != false && goes_on_after(*statement.children[index + 1]);
      const bool by_else = taken != true && (index + 2 == statement.children.size() ||
                                             goes_on_after(*statement.children.back()));
      return by_then || by_else;
    }
    may_leave_ = may_leave_ || statement.find([](const Node &node) {
      return node.kind == CXCursor_BreakStmt || node.kind == CXCursor_ReturnStmt ||
             node.kind == CXCursor_GotoStmt || node.kind == CXCursor_IndirectGotoStmt ||
             node.kind == CXCursor_CXXThrowExpr || never_returns(node) ||
             called_name(node) == "curfew::throw_if_stopped";
    }) != nullptr;
    return statement.kind != CXCursor_ContinueStmt;
  }

  const Node &call_;
  bool tested_ = false;
  bool may_leave_ = false;
};

} // namespace

std::vector<const Node *> libc_style_tests(const Function &function, const Node &call) {
  const auto is_libcs = [](const Node &other) {
    const std::string_view text = text_of(bare(other));
    return (constant(other) == -1 && text.find("EPERM") == text.npos) || text == "ETIMEDOUT" ||
           text == "ECANCELED";
  };
  std::vector<const Node *> tests;
  function.body->each([&](const Node &node) {
    if (node.kind != CXCursor_BinaryOperator) {
      return;
    }
    const Node &left = *node.children.front();
    const Node &right = *node.children.back();
    if (((is_libcs(right) && is_result_of(left, call)) ||
         (is_libcs(left) && is_result_of(right, call))) &&
        (operator_of(node) == "==" || operator_of(node) == "!=")) {
      tests.push_back(&node);
    }
  });
  return tests;
}

const Node *endless_retry(const Node &call) {
  const Node *loop = call.parent;
  while (loop != nullptr && !is_loop(*loop) && loop->kind != CXCursor_LambdaExpr) {
    loop = loop->parent;
  }
  // A round with a scope of its own starts afresh.
  const auto changes_scopes = [](const Node &node) {
    return enters_scope(node) || leaves_scope(node) || is_scope_guard(node);
  };
  return loop != nullptr && is_loop(*loop) && loop->find(changes_scopes) == nullptr &&
                 Round(call).never_ends(*loop)
             ? loop
             : nullptr;
}

} // namespace curfew::lint
