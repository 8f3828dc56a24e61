// Lends the library's thread and its wheel to the observers of tokens.
#pragma once

#include "core/observer.h"

namespace curfew::timer {

extern const core::ObserverHost observer_host;

} // namespace curfew::timer
