// Comments that silence findings.
#pragma once

#include "findings.h"

namespace curfew::lint {

// Removes the findings that a comment silences. A comment that can't be read silences nothing, and
// is described in what this returns.
std::vector<Note> remove_silenced(CXTranslationUnit unit, std::vector<Finding> &findings);

} // namespace curfew::lint
