// Work that must take time in proportion to its size. Each row is timed at N and at 10 N.
#include "support/samples.h"
#include "tokens/tokens.h"

#include <utility>

namespace {

using namespace bench;
using Tokens = std::vector<curfew_token>;

template <class Work> int64_t time_of(Work work) {
  const int64_t began = clock_ns();
  work();
  return clock_ns() - began;
}

int64_t move_above_parents(size_t count) {
  const curfew_token root = curfew_token_new(kFar, nullptr);
  Tokens parents(count);
  std::ranges::generate(parents, [&] { return child_of(root); });
  const curfew_token child = child_of(parents);
  const int64_t took = time_of([&] {
    curfew_token_move(root, curfew_in(2 * kFar));
    curfew_token_move(root, curfew_in(kFar));
  });
  parents.insert(parents.end(), {child, root});
  release_all(parents);
  return took;
}

int64_t release_cancelled_chain(size_t count) {
  Tokens chain{curfew_token_new(kFar, nullptr)};
  while (chain.size() < count) {
    chain.push_back(child_of(chain.back()));
  }
  cancel(chain.front());
  return time_of([&] {
    curfew_report report{};
    report.size = sizeof report;
    for (; !chain.empty(); chain.pop_back()) {
      curfew_token_release(chain.back(), &report);
    }
  });
}

int64_t unwind(size_t count, uint64_t flags) {
  Tokens scopes{enter_under(0)};
  while (scopes.size() < count) {
    scopes.push_back(enter_under(0, kFar, flags));
  }
  cancel(scopes.front());
  return time_of([&] {
    curfew_report report{};
    report.size = sizeof report;
    for (; !scopes.empty(); scopes.pop_back()) {
      curfew_leave(scopes.back(), &report);
    }
  });
}

int64_t unwind_after_cancel(size_t count) { return unwind(count, 0); }
int64_t leave_shields(size_t count) { return unwind(count, CURFEW_SCOPE_SHIELD); }

// Every other one names the scope around it, which has to join the graph for that.
int64_t enter_with_parents(size_t count) {
  const curfew_token parent = curfew_token_new(kFar, nullptr);
  CURFEW_SCOPE(outermost, kFar, nullptr);
  const int64_t took = time_of([&] {
    for (size_t depth = 1; depth < count; ++depth) {
      enter_under(depth % 2 == 0 ? parent : curfew_current());
    }
  });
  curfew_token_release(parent, nullptr);
  return took;
}

void growth(benchmark::State &state, int64_t (*work)(size_t)) {
  for (auto _ : state) {
    state.SetIterationTime(static_cast<double>(work(static_cast<size_t>(state.range(0)))) * 1e-9);
  }
}

#define GROWTH(work)                                                                               \
  BENCHMARK_CAPTURE(growth, work, work)->Arg(400)->Arg(4000)->Iterations(20)->UseManualTime()
GROWTH(move_above_parents);
GROWTH(release_cancelled_chain);
GROWTH(unwind_after_cancel);
GROWTH(enter_with_parents);
GROWTH(leave_shields);

// Counts the slots that the handles name, since the process may have many free ones already.
void chain_of_released_parents(benchmark::State &state) {
  constexpr curfew_token kSlots = 1 << 24;
  std::vector<bool> used(kSlots);
  int64_t slots = 0;
  curfew_token last = curfew_token_new(kFar, nullptr);
  for (auto _ : state) {
    curfew_token_release(std::exchange(last, child_of(last)), nullptr);
    auto seen = used[static_cast<size_t>(last % kSlots)];
    slots += seen ? 0 : 1;
    seen = true;
  }
  curfew_token_release(last, nullptr);
  state.counters["slots"] = static_cast<double>(slots);
}
BENCHMARK(chain_of_released_parents)->Iterations(1'000'000);

} // namespace
