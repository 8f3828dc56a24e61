// A translation unit's own functions, copied out of libclang into a tree that is easy to search.
#pragma once

#include <clang-c/Index.h>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace curfew::lint {

std::string take(CXString text);

// Where something is written. Inside a macro, that is where the macro is used.
struct Place {
  CXFile file = nullptr;
  unsigned line = 0;
  unsigned column = 0;
  unsigned offset = 0;
};
Place place_of(CXSourceLocation location);

// A statement, expression or local declaration.
struct Node {
  CXCursor cursor{};
  CXCursorKind kind{};
  const Node *parent = nullptr;
  std::vector<const Node *> children;

  Place start() const;
  Place end() const;
  // What a name or a call refers to, or what a declaration declares.
  CXCursor target() const;

  // Visits this node and all below it, but not the bodies of lambdas.
  template <class Visit> void each(const Visit &visit) const {
    visit(*this);
    if (kind != CXCursor_LambdaExpr) {
      for (const Node *child : children) {
        child->each(visit);
      }
    }
  }
  template <class Visit> void each_with_lambdas(const Visit &visit) const {
    visit(*this);
    for (const Node *child : children) {
      child->each_with_lambdas(visit);
    }
  }
  template <class Test> const Node *find(const Test &test) const {
    const Node *found = nullptr;
    each([&](const Node &node) { found = found == nullptr && test(node) ? &node : found; });
    return found;
  }
};

// A function or lambda with a body.
struct Function {
  std::string name;
  CXCursor cursor{};
  const Node *body = nullptr;
};

class Unit {
public:
  // Leaves out system headers and libcurfew's own.
  explicit Unit(CXTranslationUnit unit);

  const std::deque<Function> &functions() const { return functions_; }
  // The function that a call runs, if its body is here.
  const Function *callee(const Node &call) const;
  // The function that an expression names or makes: f, &f, a lambda, or a variable set to one.
  const Function *named_by(const Node &expression, int depth = 0) const;

private:
  void collect(CXCursor parent);
  const Node *copy(CXCursor cursor, const Node *parent);
  const Function *defined_by(CXCursor declaration) const;

  std::deque<Node> nodes_;
  std::deque<Function> functions_;
  std::multimap<unsigned, const Function *> by_hash_;
  std::multimap<unsigned, const Node *> variables_;
  std::map<const Node *, const Function *> lambdas_;
};

bool same(CXCursor a, CXCursor b);
// Such as "curfew::scope::leave", without inline namespaces or template arguments.
std::string qualified_name(CXCursor declaration);
// The same for a class type, or a reference to one.
std::string class_name(CXType type);
// The declaration as source text, with its attributes.
std::string printed(CXCursor declaration);

// Looks through parentheses, and conversions that keep the value.
bool is_transparent(const Node &node);
const Node &bare(const Node &expression);
// The nearest node above that does something with the value. `via` gets its child on the way there.
const Node *user_of(const Node &expression, const Node **via = nullptr);
// Whether the value goes unused, with no cast to void to say so.
bool is_discarded(const Node &expression);

std::vector<const Node *> arguments(const Node &call);
// A unary or binary operator's spelling; empty if a macro hides it.
std::string operator_of(const Node &expression);
std::string_view text_of(const Node &node);
// For an expression or a variable that doesn't depend on a template.
std::optional<long long> evaluate(CXCursor cursor);
std::optional<long long> constant(const Node &expression);
// The variable or field that an expression is, or else a null cursor.
CXCursor variable_of(const Node &expression);
// The variable or field that an expression's value is put in, or else a null cursor.
CXCursor stored_in(const Node &expression);

// For ".member = value" in an initialiser, the member's name; otherwise empty.
std::string designated_member(const Node &node);

// Which children of a `for` statement are there. Any may be null.
struct ForParts {
  const Node *init = nullptr;
  const Node *condition = nullptr;
  const Node *step = nullptr;
};
ForParts parts_of_for(const Node &loop);
// The index of an `if` statement's condition among its children. The branches follow it.
size_t condition_of_if(const Node &statement);

} // namespace curfew::lint
