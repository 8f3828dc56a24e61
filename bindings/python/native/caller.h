/* Who is entering a block. */
#pragma once

#include "values.h"

/* False, with an exception, for a coroutine. `*indirect` is for a generator or a wrapper. */
bool caller_may_enter(bool *indirect);
