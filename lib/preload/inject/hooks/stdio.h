// Bringing stdio's transfers under the hooks.
#pragma once

namespace curfew::preload {

void hook_stdio();

} // namespace curfew::preload
