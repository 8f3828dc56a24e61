#include "support/targets.h"

#include <cstdlib>

int main(int argc, char **argv) {
  using bench::at_least;
  using bench::at_most;
  using bench::ratio;

  setenv("CURFEW_BACKEND", "timerfd", 1);
  const bench::Figures figures = bench::run(argc, argv);
  const auto in_readings = [&](const std::string &what, const std::string &row, double bound) {
    at_most(what + " / clock_gettime", ratio(figures.time(row), figures.time("reading/exact")),
            bound);
  };
  const std::string one_thread = "scope_under/own_parent/threads:1";
  in_readings("curfew_check without io_uring", "check_scope", 0.4);
  at_most("CPU burnt past the deadline without io_uring, p99 in us",
          figures.counter("burn", "p99_us"), 50);
  in_readings("curfew_token_check with a far deadline", "check/curfew", 0.4);
  in_readings("make, cancel and release a token", "cancel/curfew", 2.5);
  in_readings("make and release a child token", "child/curfew", 3);
  in_readings("enter and leave a scope with a parent", one_thread, 3);
  at_most("the same on 2 threads with separate parents / 1 thread",
          ratio(figures.time("scope_under/own_parent/threads:2"), figures.time(one_thread)), 1.25);
  at_most("the same on 2 threads with one parent / 1 thread",
          ratio(figures.time("scope_under/one_parent/threads:2"), figures.time(one_thread)), 1.25);
  at_most("lateness of a 1 ms scope while a million unrelated children are cancelled / usual",
          ratio(figures.counter("late_beside_cancel", "median_us"),
                figures.counter("late_alone", "median_us")),
          2);
  for (const std::string work : {"check", "cancel", "child"}) {
    at_least(work + ": Tokio's CancellationToken / libcurfew",
             ratio(figures.time(work + "/tokio"), figures.time(work + "/curfew")), 1);
  }
  // Linear work gives 10, and more once it outgrows a cache; quadratic work gives 100.
  for (const std::string work : {"move_above_parents", "release_cancelled_chain",
                                 "unwind_after_cancel", "enter_with_parents", "leave_shields"}) {
    at_most(
        work + ": 4,000 / 400",
        ratio(figures.time("growth/" + work + "/4000"), figures.time("growth/" + work + "/400")),
        20);
  }
  at_most("slots used by a million tokens, each the child of the last, which is then released",
          figures.counter("chain_of_released_parents", "slots"), 100);
}
