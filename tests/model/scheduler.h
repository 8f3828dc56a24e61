// Runs a few threads of the real library under every distinct order of their atomic steps.
//
// The threads are coroutines that stop before each step. Orders that differ only in steps that
// can't affect each other count as one (source-set partial-order reduction, with sleep sets); there
// is no bound on preemptions. Memory is sequentially consistent. Each order runs in a forked child,
// so that it starts from a fresh library.
#pragma once

#include "kernel/atomic.h"

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace model {

struct Actor {
  std::function<void()> prepare; // these run first, one after another
  std::function<void()> race;
};

struct Scenario {
  std::vector<Actor> actors;
  // Runs last, as the first actor. Returns a number below 32 for the kind of ending.
  std::function<int()> conclude;
};

struct Findings {
  uint64_t orders = 0;
  uint32_t endings = 0; // a bit for each kind
  std::string failure;  // the first, after which the search stops
};

Findings explore(const Scenario &scenario);

// For the code under test, and its scenarios.
// A step that reads `address`, and can't be taken until `enabled`.
void block_until(const void *address, const std::function<bool()> &enabled);
// Blocks until another thread writes to what this one last read.
void await_write();
[[noreturn]] void fail(const char *what);

} // namespace model

#define EXPECT(condition) ((condition) ? void() : model::fail(#condition))
