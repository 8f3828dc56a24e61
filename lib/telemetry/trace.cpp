#include "telemetry/trace.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "kernel/syscall.h"
#include "telemetry/emit.h"
#include "telemetry/scramble.h"
#include "time/clock.h"

#include <bit>
#include <cstdlib>
#include <pthread.h>
#include <sys/random.h>

namespace curfew::telemetry {
namespace {

struct OpenSpan {
  int64_t id;
  uint64_t number;     // in the order of starting; 0 for a free place
  SpanId span;         // in the process that started it
  TraceParent context; // its thread's own, then
  TraceParent parent;
};

// When a set is full its oldest span is forgotten.
using SpanSet = std::array<OpenSpan, 8>;

constinit kernel::Lock spans_lock;
constinit kernel::Atomic<unsigned> span_readers{0}; // changed under the lock, as is the rest
constinit std::array<SpanSet, 1024> open_spans{};
constinit uint64_t spans_started = 0;
constinit TraceParent readers_parent{};
constinit std::array<uint64_t, 3> salts{};

void draw_salts() {
  if (kernel::sys(SYS_getrandom, salts.data(), sizeof salts, GRND_NONBLOCK) == sizeof salts) {
    return;
  }
  for (uint64_t &salt : salts) {
    salt = scramble(scramble(salt + static_cast<uint64_t>(getpid())) ^
                    static_cast<uint64_t>(time::read_clock(CLOCK_REALTIME)));
  }
}

// A child's ids repeat its parent's. It keeps the open spans, so that its work stays in their
// trace.
[[gnu::constructor(kernel::kForkLeaves)]] void register_trace_fork_handlers() {
  pthread_atfork([] { spans_lock.lock(); }, [] { spans_lock.unlock(); },
                 [] {
                   if (spans_are_read()) {
                     draw_salts();
                   }
                   spans_lock.unlock();
                 });
}

uint64_t salted(int64_t id, uint64_t salt) { return scramble(static_cast<uint64_t>(id) ^ salt); }

SpanSet &set_of(int64_t id) { return open_spans[salted(id, 0) % open_spans.size()]; }

OpenSpan *find_open(int64_t id) {
  SpanSet &set = set_of(id);
  auto *span = std::ranges::find(set, id, &OpenSpan::id);
  return id != 0 && span != set.end() ? span : nullptr;
}

// A traceparent that the thread has taken since the enclosing span began comes before that span:
// this is a request in a server whose loop has a scope of its own.
TraceParent parent_inside(int64_t id) {
  const OpenSpan *outer = find_open(id);
  if (outer == nullptr || (thread_trace && thread_trace != outer->context)) {
    return thread_trace;
  }
  TraceParent parent = outer->parent;
  parent.span = outer->span;
  return parent;
}

TraceParent new_trace(int64_t id) {
  constexpr uint8_t kSampled = 1;
  return {.trace = std::bit_cast<TraceId>(std::array{salted(id, salts[1]), salted(id, salts[2])}),
          .flags = kSampled,
          .made_up = true};
}

} // namespace

bool spans_are_read() { return span_readers.load() != 0; }

TraceParent trace_inside(int64_t id) {
  if (!spans_are_read()) {
    return thread_trace;
  }
  const kernel::Guard guard(spans_lock);
  return parent_inside(id);
}

TraceParent trace_to_send(int64_t id) {
  if (!spans_are_read()) {
    return thread_trace;
  }
  const kernel::Guard guard(spans_lock);
  return under(readers_parent, parent_inside(id));
}

SpanReader::SpanReader(const TraceParent &parent) : parent_(parent) {
  const kernel::Guard guard(spans_lock);
  if (span_readers.fetch_add(1) == 0) {
    draw_salts();
  }
  readers_parent = parent ? parent : readers_parent;
}

SpanReader::~SpanReader() {
  const kernel::Guard guard(spans_lock);
  readers_parent = readers_parent == parent_ ? TraceParent{} : readers_parent;
  if (span_readers.fetch_sub(1) != 1) {
    return;
  }
  for (SpanSet &set : open_spans) {
    for (OpenSpan &span : set) {
      if (span.id != 0) { // reading alone takes no memory
        span = {};
      }
    }
  }
}

void place_in_trace(Entry &entry) {
  const curfew_event &event = entry.event;
  // An instant may bear the id of the work that it is about, but is a span of its own.
  const int64_t id = event.phase == CURFEW_PHASE_INSTANT || event.id == 0 ? new_id() : event.id;
  const kernel::Guard guard(spans_lock);
  entry.span = std::bit_cast<SpanId>(salted(id, salts[0]));
  if (OpenSpan *open = find_open(id)) {
    entry.parent = std::exchange(*open, {}).parent;
  } else {
    const TraceParent outer = parent_inside(event.parent);
    entry.parent = outer ? outer : new_trace(id);
  }
  if (event.phase == CURFEW_PHASE_START) {
    *std::ranges::min_element(set_of(id), {}, &OpenSpan::number) = {id, ++spans_started, entry.span,
                                                                    thread_trace, entry.parent};
  }
}

} // namespace curfew::telemetry
