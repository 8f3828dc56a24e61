// How a process tells `curfew scopes` where its scopes are, and how they are laid out.
//
// An ELF note of this owner and type holds the distance, as 32 bits, from its own body to a Layout.
// Notes are loaded and survive stripping, so the reader needs neither files nor symbols.
//
// Within one version, members are only added at the end.
#pragma once

#include <cstdint>

namespace curfew::core {

#define CURFEW_NOTE_OWNER "libcurfew"
#define CURFEW_NOTE_TYPE 1

struct Layout {
  static constexpr uint32_t kVersion = 1;

  uint32_t version;
  uint32_t size;
  const void *first_stack;   // the place of a pointer to it
  const void *virtual_clock; // the place of a pointer that is null unless time is frozen

  // Offsets in a stack.
  uint32_t next_stack; // a pointer
  uint32_t thread;     // 32 bits
  uint32_t fiber;      // a pointer, null for a thread's own stack
  uint32_t base;       // a node that is no scope; those above it are, up to one that isn't live

  // Offsets in a node. All but the name are 64 bits.
  uint32_t node_size;
  uint32_t state;
  uint32_t handle;
  uint32_t above;
  uint32_t outer; // null for a shield, and for the first scope
  uint32_t owner; // its stack
  uint32_t start;
  uint32_t deadline;
  uint32_t inherited; // the earliest deadline of the parents that tell it of theirs
  uint32_t parent;    // null, or a node whose deadlines and reason it looks up for itself
  uint32_t idle;
  uint32_t name;
  uint32_t name_size;

  // Parts of the state. The generation is the same in the handle of a node that has opened.
  uint64_t live_mask;
  uint64_t generation_mask;
  uint64_t reason_mask;

  uint32_t stopped_at; // an offset in a node, of a time that is never until it has stopped
};

} // namespace curfew::core
