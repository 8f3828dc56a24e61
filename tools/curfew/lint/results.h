// Mistakes in what is done with the result of a call that can time out.
#pragma once

#include "syntax.h"

namespace curfew::lint {

// The comparisons of the call's result with -1 or a positive errno, as a libc call's would be.
std::vector<const Node *> libc_style_tests(const Function &function, const Node &call);

// The loop that tests the call's result and, once that is -ETIMEDOUT, goes round for ever; or null.
const Node *endless_retry(const Node &call);

} // namespace curfew::lint
