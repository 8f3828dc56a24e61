#include "syntax.h"

#include <algorithm>

namespace curfew::lint {
namespace {

struct Token {
  std::string text;
  unsigned offset;
};

// The tokens that start from one place up to another, without comments.
std::vector<Token> tokens_between(const Node &node, Place from, Place to) {
  std::vector<Token> found;
  if (from.file == nullptr || clang_File_isEqual(from.file, to.file) == 0 ||
      from.offset >= to.offset) {
    return found;
  }
  CXTranslationUnit unit = clang_Cursor_getTranslationUnit(node.cursor);
  CXToken *tokens = nullptr;
  unsigned count = 0;
  clang_tokenize(unit,
                 clang_getRange(clang_getLocationForOffset(unit, from.file, from.offset),
                                clang_getLocationForOffset(unit, to.file, to.offset)),
                 &tokens, &count);
  for (unsigned i = 0; i < count; i++) {
    const unsigned offset = place_of(clang_getTokenLocation(unit, tokens[i])).offset;
    if (offset < to.offset && clang_getTokenKind(tokens[i]) != CXToken_Comment) {
      found.push_back({take(clang_getTokenSpelling(unit, tokens[i])), offset});
    }
  }
  clang_disposeTokens(unit, tokens, count);
  return found;
}

// The offsets of the semicolons in a statement's parentheses, and then of the closing one.
std::vector<unsigned> clause_ends(const Node &statement, std::string_view keyword) {
  const std::vector<Token> tokens =
      tokens_between(statement, statement.start(), statement.children.back()->start());
  std::vector<unsigned> ends;
  if (tokens.empty() || tokens.front().text != keyword) {
    return ends;
  }
  int depth = 0;
  for (const Token &token : tokens) {
    depth += static_cast<int>(token.text == "(" || token.text == "{");
    depth -= static_cast<int>(token.text == ")" || token.text == "}");
    if ((depth == 1 && token.text == ";") || (depth == 0 && token.text == ")")) {
      ends.push_back(token.offset);
      if (depth == 0) {
        break;
      }
    }
  }
  return ends;
}

bool is_cast(CXCursorKind kind) {
  return kind == CXCursor_CStyleCastExpr || kind == CXCursor_CXXStaticCastExpr ||
         kind == CXCursor_CXXFunctionalCastExpr || kind == CXCursor_CXXReinterpretCastExpr;
}

} // namespace

std::string take(CXString text) {
  const char *bytes = clang_getCString(text);
  std::string copy = bytes != nullptr ? bytes : "";
  clang_disposeString(text);
  return copy;
}

Place place_of(CXSourceLocation location) {
  Place place;
  clang_getFileLocation(location, &place.file, &place.line, &place.column, &place.offset);
  return place;
}

Place Node::start() const { return place_of(clang_getRangeStart(clang_getCursorExtent(cursor))); }
Place Node::end() const { return place_of(clang_getRangeEnd(clang_getCursorExtent(cursor))); }

CXCursor Node::target() const {
  CXCursor found = clang_getCursorReferenced(cursor);
  if (kind == CXCursor_CallExpr && clang_isDeclaration(found.kind) == 0 && !children.empty()) {
    return bare(*children.front()).target();
  }
  // In a template, a name may still stand for a set of overloads.
  if (found.kind == CXCursor_OverloadedDeclRef && clang_getNumOverloadedDecls(found) > 0) {
    found = clang_getOverloadedDecl(found, 0);
  }
  return found;
}

bool same(CXCursor a, CXCursor b) {
  return clang_Cursor_isNull(a) == 0 &&
         clang_equalCursors(clang_getCanonicalCursor(a), clang_getCanonicalCursor(b)) != 0;
}

std::string qualified_name(CXCursor declaration) {
  std::string name;
  for (CXCursor part = declaration; clang_isDeclaration(part.kind) != 0;
       part = clang_getCursorSemanticParent(part)) {
    std::string word = take(clang_getCursorSpelling(part));
    if (!word.starts_with("operator")) {
      word.erase(std::min(word.find('<'), word.size()));
    }
    if (!word.empty() && clang_Cursor_isInlineNamespace(part) == 0) {
      name = name.empty() ? word : word.append("::").append(name);
    }
  }
  return name;
}

std::string class_name(CXType type) {
  type = clang_getCanonicalType(type);
  if (type.kind == CXType_LValueReference || type.kind == CXType_RValueReference) {
    type = clang_getPointeeType(type);
  }
  return qualified_name(clang_getTypeDeclaration(type));
}

std::string printed(CXCursor declaration) {
  if (clang_isDeclaration(declaration.kind) == 0) {
    return {};
  }
  CXPrintingPolicy policy = clang_getCursorPrintingPolicy(declaration);
  clang_PrintingPolicy_setProperty(policy, CXPrintingPolicy_TerseOutput, 1);
  std::string text = take(clang_getCursorPrettyPrinted(declaration, policy));
  clang_PrintingPolicy_dispose(policy);
  return text;
}

bool is_transparent(const Node &node) {
  return node.children.size() == 1 &&
         (node.kind == CXCursor_UnexposedExpr || node.kind == CXCursor_ParenExpr ||
          (is_cast(node.kind) && clang_getCursorType(node.cursor).kind != CXType_Void));
}

const Node &bare(const Node &expression) {
  const Node *node = &expression;
  while (is_transparent(*node)) {
    node = node->children.front();
  }
  return *node;
}

const Node *user_of(const Node &expression, const Node **via) {
  const Node *node = &expression;
  while (node->parent != nullptr &&
         (is_transparent(*node->parent) || (node->parent->kind == CXCursor_ConditionalOperator &&
                                            node->parent->children.front() != node))) {
    node = node->parent;
  }
  if (via != nullptr) {
    *via = node;
  }
  return node->parent;
}

bool is_discarded(const Node &expression) {
  const Node *via = nullptr;
  const Node *user = user_of(expression, &via);
  if (user == nullptr) {
    return false;
  }
  const bool last = user->children.back() == via;
  switch (user->kind) {
  case CXCursor_CompoundStmt:
    return !last || user->parent->kind != CXCursor_StmtExpr || is_discarded(*user->parent);
  case CXCursor_IfStmt:
    return user->children[condition_of_if(*user)] != via;
  case CXCursor_ForStmt:
    return parts_of_for(*user).condition != via;
  case CXCursor_DoStmt:
    return !last;
  case CXCursor_WhileStmt:
  case CXCursor_CXXForRangeStmt:
  case CXCursor_CaseStmt:
  case CXCursor_DefaultStmt:
  case CXCursor_LabelStmt:
    return last;
  case CXCursor_BinaryOperator: {
    const std::string spelling = operator_of(*user);
    return last ? (spelling == "," || spelling == "&&" || spelling == "||") && is_discarded(*user)
                : spelling == ",";
  }
  default:
    return false;
  }
}

std::vector<const Node *> arguments(const Node &call) {
  const auto count = static_cast<size_t>(std::max(clang_Cursor_getNumArguments(call.cursor), 0));
  std::vector<const Node *> found;
  for (const Node *child : call.children) {
    for (size_t i = found.size(); i < count; i++) {
      // An expression's cursor holds the expression second, and its context first.
      if (clang_Cursor_getArgument(call.cursor, static_cast<unsigned>(i)).data[1] ==
          child->cursor.data[1]) {
        found.push_back(child);
        break;
      }
    }
  }
  return found;
}

// libclang tells an operator's kind only from version 17, so it is read from the source.
std::string operator_of(const Node &expression) {
  std::vector<Token> tokens;
  if ((expression.kind == CXCursor_BinaryOperator ||
       expression.kind == CXCursor_CompoundAssignOperator) &&
      expression.children.size() == 2) {
    tokens =
        tokens_between(expression, expression.children[0]->end(), expression.children[1]->start());
    // Between two arguments of a macro there is a comma, whatever the operator is.
    if (tokens.size() == 1 && tokens.front().text == "," &&
        clang_Location_isFromMainFile(clang_getCursorLocation(expression.children[1]->cursor)) ==
            0) {
      return {};
    }
  } else if (expression.kind == CXCursor_UnaryOperator && expression.children.size() == 1) {
    tokens = tokens_between(expression, expression.start(), expression.children[0]->start());
  }
  return tokens.size() == 1 ? tokens.front().text : std::string();
}

std::string_view text_of(const Node &node) {
  const Place from = node.start();
  const Place to = node.end();
  if (from.file == nullptr || clang_File_isEqual(from.file, to.file) == 0) {
    return {};
  }
  size_t size = 0;
  const char *bytes =
      clang_getFileContents(clang_Cursor_getTranslationUnit(node.cursor), from.file, &size);
  return bytes != nullptr && from.offset < to.offset && to.offset <= size
             ? std::string_view(bytes + from.offset, to.offset - from.offset)
             : std::string_view();
}

std::optional<long long> evaluate(CXCursor cursor) {
  std::optional<long long> value;
  if (CXEvalResult result = clang_Cursor_Evaluate(cursor)) {
    if (clang_EvalResult_getKind(result) == CXEval_Int) {
      value = clang_EvalResult_getAsLongLong(result);
    }
    clang_EvalResult_dispose(result);
  }
  return value;
}

std::optional<long long> constant(const Node &expression) {
  const Node &node = bare(expression);
  if (node.kind == CXCursor_CXXNullPtrLiteralExpr || node.kind == CXCursor_GNUNullExpr) {
    return 0;
  }
  // Only literals and enumerators: libclang can crash on an expression that depends on a template.
  const bool varies = node.find([](const Node &part) {
    return part.kind == CXCursor_CallExpr || part.kind == CXCursor_MemberRefExpr ||
           part.kind == CXCursor_UnaryExpr || part.kind == CXCursor_SizeOfPackExpr ||
           (part.kind == CXCursor_DeclRefExpr && part.target().kind != CXCursor_EnumConstantDecl);
  }) != nullptr;
  return varies ? std::nullopt : evaluate(node.cursor);
}

CXCursor variable_of(const Node &expression) {
  const Node &node = bare(expression);
  const std::string spelling = operator_of(node);
  if (spelling == "=" || (node.kind == CXCursor_UnaryOperator && spelling == "*")) {
    return variable_of(*node.children.front());
  }
  const bool named = node.kind == CXCursor_DeclRefExpr || node.kind == CXCursor_MemberRefExpr;
  const CXCursor found = named ? node.target() : clang_getNullCursor();
  return found.kind == CXCursor_VarDecl || found.kind == CXCursor_ParmDecl ||
                 found.kind == CXCursor_FieldDecl
             ? found
             : clang_getNullCursor();
}

CXCursor stored_in(const Node &expression) {
  const Node *via = nullptr;
  const Node *user = user_of(expression, &via);
  if (user != nullptr && user->kind == CXCursor_InitListExpr && user->children.size() == 1) {
    user = user_of(*user, &via);
  }
  if (user != nullptr && user->kind == CXCursor_VarDecl) {
    return user->cursor;
  }
  return user != nullptr && user->children.back() == via && operator_of(*user) == "="
             ? variable_of(*user)
             : clang_getNullCursor();
}

std::string designated_member(const Node &node) {
  std::string name;
  if (node.kind == CXCursor_UnexposedExpr) {
    clang_visitChildren(
        node.cursor,
        [](CXCursor child, CXCursor, CXClientData found) {
          if (child.kind == CXCursor_MemberRef) {
            *static_cast<std::string *>(found) = take(clang_getCursorSpelling(child));
          }
          return CXChildVisit_Break;
        },
        &name);
  }
  return name;
}

ForParts parts_of_for(const Node &loop) {
  const std::vector<unsigned> ends = clause_ends(loop, "for");
  const size_t count = loop.children.size() - 1;
  ForParts parts;
  for (size_t i = 0; i < count; i++) {
    const Node *child = loop.children[i];
    size_t clause = count == 3 ? i : 1; // the best guess for a loop that a macro wrote
    if (ends.size() == 3) {
      const unsigned offset = child->start().offset;
      clause = offset < ends[0] ? 0 : offset < ends[1] ? 1 : 2;
    }
    (clause == 0 ? parts.init : clause == 1 ? parts.condition : parts.step) = child;
  }
  return parts;
}

size_t condition_of_if(const Node &statement) {
  const std::vector<unsigned> ends = clause_ends(statement, "if");
  const std::vector<const Node *> &children = statement.children;
  size_t index = 0;
  while (index + 2 < children.size() &&
         (ends.empty() ? clang_isExpression(children[index]->kind) == 0
                       : children[index + 1]->start().offset < ends.back())) {
    index++;
  }
  return index;
}

} // namespace curfew::lint
