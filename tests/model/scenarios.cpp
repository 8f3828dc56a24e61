// The races of the lock-free core. Each must hold in every order and reach every listed ending,
// and must fail once its vital step is taken out.
#include "check.h"
#include "core/handle.h"
#include "sync/waker.h"

#include <bit>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <curfew/curfew.h>

namespace {

using curfew::core::Handle;
using model::Check;
using model::Scenario;

constexpr int64_t kLimit = 100;

void nothing() {}
void attach() { curfew_leave(curfew_enter(CURFEW_FOREVER, nullptr), nullptr); }
const model::Actor kTimePasses{nothing, [] { model::set_clock(model::kStart + kLimit); }};

// Each order runs in a process of its own, so these start afresh every time.
curfew_token outer;
curfew_token scope;
curfew_token token;
int results[4];
int runs;

int ending_of(int verdict) { return verdict == 0 ? 0 : verdict == -ECANCELED ? 1 : 2; }
int cancel(curfew_token which) { return curfew_cancel(which, CURFEW_REASON_EXPLICIT); }

struct Cell {
  curfew::kernel::Atomic<uint32_t> next_free;
  bool held;
};
curfew::core::SlotTable<Cell> cells;

uint32_t hold() {
  const auto [cell, index] = cells.acquire();
  EXPECT(cell != nullptr && !std::exchange(cell->held, true));
  return index;
}

void let_go(uint32_t index) {
  cells.at(index).held = false;
  cells.release(index);
}

Scenario handle_table() {
  const auto stock = [] {
    for (const uint32_t index : {hold(), hold(), hold()}) {
      let_go(index);
    }
  };
  const auto churn = [] {
    const uint32_t first = hold();
    hold();
    let_go(first);
  };
  return {{{stock, [] { results[0] = static_cast<int>(hold()); }}, {nothing, churn}}, [] {
            hold();
            EXPECT(cells.size() == 3);
            return results[0];
          }};
}

void check() { results[0] = curfew_check_slow(); }
void leave() { results[1] = curfew_leave(scope, nullptr); }

void check_and_leave() {
  check();
  leave();
}

// If the owner doesn't leave during the race, it does so afterwards.
Scenario cancel_and_expiry(void (*finish)()) {
  return {{{[] { scope = curfew_enter(kLimit, nullptr); }, finish},
           {nothing, [] { results[2] = cancel(scope); }},
           kTimePasses},
          [] {
            if (curfew_current() != 0) {
              leave();
            }
            EXPECT(results[0] == 0 || results[0] == results[1]);
            EXPECT((results[2] == 0) == (results[1] == -ECANCELED));
            EXPECT(results[1] != 0 || results[2] == -ESTALE);
            EXPECT(curfew_leave(curfew_enter(kLimit, nullptr), nullptr) == 0);
            return ending_of(results[1]);
          }};
}

Scenario cancel_and_slot_reuse() {
  const auto reuse = [] {
    results[0] = curfew_leave(scope, nullptr);
    EXPECT(curfew_leave(curfew_enter(kLimit, nullptr), nullptr) == 0);
  };
  return {{{[] { scope = curfew_enter(kLimit, nullptr); }, reuse},
           {nothing, [] { results[1] = cancel(scope); }}},
          [] {
            EXPECT((results[1] == 0) == (results[0] == -ECANCELED));
            return ending_of(results[0]);
          }};
}

Scenario cancel_and_sleep() {
  const auto nest = [] {
    outer = curfew_enter(CURFEW_FOREVER, nullptr);
    scope = curfew_enter(CURFEW_FOREVER, nullptr);
  };
  return {{{nest, [] { results[0] = curfew_sleep(CURFEW_FOREVER); }},
           {nothing, [] { EXPECT(cancel(outer) == 0); }}},
          [] {
            EXPECT(results[0] == -ECANCELED && curfew_leave(scope, nullptr) == -ECANCELED);
            return 0;
          }};
}

Scenario signal_cancel_and_adoption() {
  const auto adopt = [] {
    const curfew_scope_opts options{sizeof options, nullptr, token, 0, 0, 0};
    scope = curfew_enter(CURFEW_FOREVER, &options);
  };
  const auto prepare = [] {
    attach();
    token = curfew_token_new(CURFEW_FOREVER, nullptr);
  };
  return {
      {{prepare, adopt},
       {nothing, [] { EXPECT(curfew_cancel_from_signal(token, CURFEW_REASON_EXPLICIT) == 0); }}},
      [] {
        EXPECT(curfew_check() == -ECANCELED && curfew_leave(scope, nullptr) == -ECANCELED);
        return 0;
      }};
}

// The handler may act on a deadline that has passed, but never on one that has been put off.
Scenario signal_cancel_and_move() {
  const auto share = [] {
    token = curfew_token_new(kLimit, nullptr);
    EXPECT(curfew_token_move(token, {model::kStart + kLimit}) == 0);
  };
  const auto put_off = [] { results[0] = curfew_token_move(token, {INT64_MAX}); };
  const auto cancel_late = [] {
    model::set_clock(model::kStart + kLimit);
    results[1] = curfew_cancel_from_signal(token, CURFEW_REASON_EXPLICIT);
  };
  return {{{share, put_off}, {nothing, cancel_late}}, [] {
            const int verdict = curfew_token_release(token, nullptr);
            EXPECT(verdict == (results[1] == 0 ? -ECANCELED : -ETIMEDOUT));
            EXPECT(results[0] != 0 || results[1] == 0);
            return ending_of(verdict);
          }};
}

int resolve() { return curfew::sync::resolve(Handle::from(token)); }

Scenario suspend_and_resolve(int64_t deadline, model::Actor third) {
  const auto prepare = [] {
    attach();
    token = curfew::sync::prepare();
    results[2] = -1;
  };
  const auto suspend = [=] { results[0] = curfew::sync::suspend(Handle::from(token), {deadline}); };
  return {{{prepare, suspend}, {nothing, [] { results[1] = resolve(); }}, std::move(third)}, [] {
            EXPECT(results[0] == (results[1] == 0 ? 1 : 0) + (results[2] == 0 ? 1 : 0));
            return results[1] == 0 ? 0 : 1;
          }};
}

curfew_loop *loop;
curfew_timer timer;

void start_due_timer() {
  EXPECT(curfew_loop_new(&loop) == 0);
  const auto callback = [](void * /*unused*/) {
    model::step(&runs, true);
    ++runs;
  };
  timer = curfew_timer_start(loop, {model::kStart}, callback, nullptr);
}

void dispatch() { curfew_loop_dispatch(loop); }

Scenario stop_and_fire() {
  const auto stop = [] {
    results[0] = curfew_timer_stop_wait(timer);
    model::step(&runs, false);
    results[1] = runs;
  };
  return {{{start_due_timer, dispatch}, {nothing, stop}}, [] {
            EXPECT(runs == (results[0] == 0 ? 0 : 1) && results[1] == runs);
            return results[0] == 0 ? 0 : results[0] == -EALREADY ? 1 : 2;
          }};
}

// The stopped timer's slot is taken over where it lies, as the loop is emptying its bucket.
Scenario restart_and_fire() {
  const auto start = [] {
    EXPECT(curfew_loop_new(&loop) == 0);
    timer = curfew_timer_start(
        loop, {model::kStart + 1}, [](void *) { ++runs; }, nullptr);
    model::set_clock(model::kStart + kLimit);
  };
  const auto restart = [] {
    results[0] = curfew_timer_stop(timer);
    curfew_timer_start(
        loop, {model::kStart + 2}, [](void *) { ++results[1]; }, nullptr);
    EXPECT(curfew_timer_stop(timer) != 0);
  };
  return {{{start, dispatch}, {nothing, restart}}, [] {
            dispatch();
            EXPECT(runs == (results[0] == 0 ? 0 : 1) && results[1] == 1);
            return runs;
          }};
}

bool passes(const Check &one) {
  model::fault = model::kNoFault;
  const model::Findings real = model::explore(one.scenario);
  std::printf("%s: %lu orders, %d of %d endings %s\n", one.name, real.orders,
              std::popcount(real.endings), one.endings, real.failure.c_str());
  bool passed = real.failure.empty() && std::popcount(real.endings) == one.endings;
  if (one.fault != model::kNoFault) {
    model::fault = one.fault;
    const model::Findings broken = model::explore(one.scenario);
    std::printf("  with fault %d: %s\n", one.fault,
                broken.failure.empty() ? "NOT NOTICED" : broken.failure.c_str());
    passed = passed && !broken.failure.empty();
  }
  std::fflush(stdout);
  return passed;
}

} // namespace

// An argument picks the checks whose names contain it.
int main(int argc, char **argv) {
  const model::Actor second_waker{nothing, [] { results[2] = resolve(); }};
  std::vector<Check> checks = {
      {"handle table", handle_table(), 3, model::kNoChangeCount},
      {"cancel, expiry and leave", cancel_and_expiry(leave), 3, model::kNoFault},
      {"cancel, expiry and a check", cancel_and_expiry(check), 2, model::kNoFault},
      {"cancel and the slot's reuse", cancel_and_slot_reuse(), 2, model::kNoTokenGeneration},
      {"cancel and sleep", cancel_and_sleep(), 1, model::kNoRecheckBeforeSleep},
      {"a handler's cancel and a new child", signal_cancel_and_adoption(), 1, model::kNoFault},
      {"a handler's cancel and a move", signal_cancel_and_move(), 2, model::kNoFault},
      {"suspend and two wakers", suspend_and_resolve(INT64_MAX, second_waker), 2,
       model::kNoRecheckBeforeSleep},
      {"suspend, a waker and the deadline",
       suspend_and_resolve(model::kStart + kLimit, kTimePasses), 2, model::kNoFault},
      {"timer stop and fire", stop_and_fire(), 3, model::kNoFault},
      {"timer restart and fire", restart_and_fire(), 2, model::kNoTimerGeneration},
      {"cancel, expiry, a check and leave", cancel_and_expiry(check_and_leave), 3, model::kNoFault,
       true},
  };
  for (Check &one : model::graph_checks()) {
    checks.push_back(std::move(one));
  }
  int failed = 0;
  for (const Check &one : checks) {
    const bool picked = argc > 1 ? std::strstr(one.name, argv[1]) != nullptr
                                 : !one.slow || std::getenv("TEST_ROUNDS") != nullptr;
    failed += !picked || passes(one) ? 0 : 1;
  }
  return failed;
}
