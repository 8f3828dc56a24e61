#include "core/node.h"

// Makes the slot of an ended token look as if it had just `lives` generations left.
extern "C" void age_slot(int64_t ended, int lives) {
  using curfew::core::Handle;
  Handle &handle = curfew::core::find_node(Handle::from(ended))->handle;
  handle.bits = (handle.bits | Handle::kGenerationMask) - lives * Handle::kOneGeneration;
}
