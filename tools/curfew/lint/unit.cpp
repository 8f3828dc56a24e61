#include "syntax.h"

namespace curfew::lint {
namespace {

std::vector<CXCursor> children_of(CXCursor parent) {
  std::vector<CXCursor> children;
  clang_visitChildren(
      parent,
      [](CXCursor child, CXCursor, CXClientData list) {
        static_cast<std::vector<CXCursor> *>(list)->push_back(child);
        return CXChildVisit_Continue;
      },
      &children);
  return children;
}

bool is_function(CXCursorKind kind) {
  return kind == CXCursor_FunctionDecl || kind == CXCursor_CXXMethod ||
         kind == CXCursor_Constructor || kind == CXCursor_Destructor ||
         kind == CXCursor_ConversionFunction || kind == CXCursor_FunctionTemplate;
}

bool is_foreign(CXCursor cursor) {
  const CXSourceLocation location = clang_getCursorLocation(cursor);
  const Place place = place_of(location);
  if (place.file == nullptr ||
      clang_Location_isInSystemHeader(clang_getLocationForOffset(
          clang_Cursor_getTranslationUnit(cursor), place.file, place.offset)) != 0) {
    return true;
  }
  return take(clang_getFileName(place.file)).find("include/curfew/") != std::string::npos;
}

const Node *body_of(const Node &function) {
  const Node *last = function.children.empty() ? nullptr : function.children.back();
  return last != nullptr &&
                 (last->kind == CXCursor_CompoundStmt || last->kind == CXCursor_CXXTryStmt)
             ? last
             : nullptr;
}

} // namespace

Unit::Unit(CXTranslationUnit unit) { collect(clang_getTranslationUnitCursor(unit)); }

void Unit::collect(CXCursor parent) {
  for (const CXCursor child : children_of(parent)) {
    if (clang_isDeclaration(child.kind) == 0 || is_foreign(child)) {
      continue;
    }
    if (is_function(child.kind) || child.kind == CXCursor_VarDecl ||
        child.kind == CXCursor_FieldDecl) {
      copy(child, nullptr);
    } else {
      collect(child);
    }
  }
}

const Node *Unit::copy(CXCursor cursor, const Node *parent) {
  Node &node = nodes_.emplace_back(Node{cursor, cursor.kind, parent, {}});
  for (const CXCursor child : children_of(cursor)) {
    if (clang_isExpression(child.kind) != 0 || clang_isStatement(child.kind) != 0 ||
        child.kind == CXCursor_VarDecl) {
      node.children.push_back(copy(child, &node));
    } else if (child.kind == CXCursor_StructDecl || child.kind == CXCursor_ClassDecl) {
      collect(child);
    }
  }
  const Node *body = body_of(node);
  if (node.kind == CXCursor_VarDecl) {
    variables_.emplace(clang_hashCursor(cursor), &node);
  } else if (body != nullptr && node.kind == CXCursor_LambdaExpr) {
    lambdas_[&node] = &functions_.emplace_back(Function{"lambda", cursor, body});
  } else if (body != nullptr && is_function(node.kind)) {
    by_hash_.emplace(clang_hashCursor(cursor),
                     &functions_.emplace_back(Function{qualified_name(cursor), cursor, body}));
  }
  return &node;
}

const Function *Unit::defined_by(CXCursor declaration) const {
  if (!is_function(declaration.kind)) {
    return nullptr;
  }
  for (const CXCursor form : {declaration, clang_getSpecializedCursorTemplate(declaration)}) {
    const CXCursor definition = clang_getCursorDefinition(form);
    const auto [first, last] = by_hash_.equal_range(clang_hashCursor(definition));
    for (auto entry = first; entry != last; ++entry) {
      if (same(entry->second->cursor, definition)) {
        return entry->second;
      }
    }
  }
  return nullptr;
}

const Function *Unit::callee(const Node &call) const {
  const Function *direct = defined_by(call.target());
  if (direct != nullptr || call.children.empty()) {
    return direct;
  }
  const bool indirect = !is_function(call.target().kind) ||
                        take(clang_getCursorSpelling(call.target())) == "operator()";
  return indirect ? named_by(*call.children.front()) : nullptr;
}

const Function *Unit::named_by(const Node &expression, int depth) const {
  const Node &node = bare(expression);
  if (const auto lambda = lambdas_.find(&node); lambda != lambdas_.end()) {
    return lambda->second;
  }
  if (depth > 8) { // a variable can be initialised with itself
    return nullptr;
  }
  if (node.kind == CXCursor_DeclRefExpr) {
    const auto [first, last] = variables_.equal_range(clang_hashCursor(node.target()));
    for (auto entry = first; entry != last; ++entry) {
      const Node &variable = *entry->second;
      if (same(variable.cursor, node.target()) && !variable.children.empty()) {
        return named_by(*variable.children.back(), depth + 1);
      }
    }
    return defined_by(node.target());
  }
  // &f and +lambda; and in C++ a copy, a std::move, or a lambda's conversion to a pointer.
  const CXCursorKind called = node.target().kind;
  const bool passes_it_on =
      node.kind == CXCursor_UnaryOperator || called == CXCursor_Constructor ||
      called == CXCursor_ConversionFunction ||
      (node.kind == CXCursor_CallExpr && qualified_name(node.target()) == "std::move");
  return passes_it_on && !node.children.empty() ? named_by(*node.children.back(), depth + 1)
                                                : nullptr;
}

} // namespace curfew::lint
