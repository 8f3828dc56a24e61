// The USDT probes. Header-only, so that a shim that doesn't link the library has them too.
//
// All of it is async-signal-safe, leaves errno alone, and neither locks nor allocates.
#pragma once

#include "telemetry/event.h"

#define _SDT_HAS_SEMAPHORES 1
#define STAP_SDT_ARG_CONSTRAINT r // `curfew trace` takes the record's address from a register
#include <sys/sdt.h>

// Who is watching this executable or shared object. The kernel counts attached probes in the first
// half, which is the semaphore of them all, and the library counts its sinks in the second.
union CurfewWatchers {
  struct {
    uint16_t tracers;
    uint16_t sinks;
  } count;
  uint32_t any;
};

// The kernel finds the semaphore by its offset in the file, in the first writable mapping that has
// that offset. lld and mold map a page twice where two segments meet, so it starts a page.
#ifdef __x86_64__
inline constexpr size_t kCurfewLargestPage = 4096;
#else
inline constexpr size_t kCurfewLargestPage = 65536;
#endif

extern "C" {
[[gnu::section(".probes"), gnu::visibility("hidden"), gnu::aligned(kCurfewLargestPage),
  gnu::used]] inline CurfewWatchers curfew_watchers{};
}

#define curfew_start_semaphore curfew_watchers
#define curfew_event_semaphore curfew_watchers
#define curfew_timeout_semaphore curfew_watchers

namespace curfew::telemetry {

// Whether a sink is installed or a tracer attached: one load. Ask before building an event.
[[gnu::always_inline]] inline bool active() {
  // Relaxed, with no partner: it only decides whether to look further.
  return __builtin_expect(__atomic_load_n(&curfew_watchers.any, __ATOMIC_RELAXED), 0) != 0;
}

// Not inlined, so that each probe has one site. docs/commands/tracing.md lists the arguments.
[[gnu::noinline, gnu::visibility("hidden")]] inline void fire_probes(const curfew_event &event) {
  const curfew_event *record = &event;
  const char *name = event.name;
  const char *call = event.call;
  const int64_t budget = event.budget;
  const int64_t elapsed = event.elapsed;
  asm volatile("" : : "r"(record) : "memory"); // the tracer reads the record from memory
  if (event.phase == CURFEW_PHASE_START) {
    STAP_PROBE3(curfew, start, record, name, budget);
    return;
  }
  STAP_PROBE5(curfew, event, record, name, budget, elapsed, call);
  if (is_timeout(event.outcome)) {
    STAP_PROBE5(curfew, timeout, record, name, budget, elapsed, call);
  }
}

} // namespace curfew::telemetry
