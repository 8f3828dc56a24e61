#include "support/targets.h"

#include <cstdio>
#include <curfew/curfew.h>

int main(int argc, char **argv) {
  using bench::at_least;
  using bench::at_most;
  using bench::ratio;

  curfew_backend_report backend{};
  backend.size = sizeof backend;
  curfew_backend(&backend);
  std::printf("back end: %s (%s)\n", backend.name, backend.why);

  const bench::Figures figures = bench::run(argc, argv);
  const bench::Figure clock = figures.time("clock_reading");
  const bench::Figure scope = figures.time("enter_leave/threads:1");
  const auto median = [&](const std::string &name) { return figures.counter(name, "median_us"); };

  at_most("enter and leave / clock_gettime", ratio(scope, clock), 1.4);
  at_least("nsync note / enter and leave", ratio(figures.time("nsync_note"), scope), 2.5);
  at_most("enter and leave, 2 threads / 1 thread (5% allowed for noise)",
          ratio(figures.time("enter_leave/threads:2"), scope), 1.05);
  at_most("check at depth 1 / clock_gettime", ratio(figures.time("check/1"), clock), 1.0 / 15);
  at_most("check at depth 100 / clock_gettime", ratio(figures.time("check/100"), clock), 1.0 / 15);
  at_most("CPU burnt past the deadline, p99 in us", figures.counter("burn", "p99_us"), 50);
  at_most("read on a ready socket / plain read",
          ratio(figures.time("ready_curfew_read"), figures.time("ready_plain_read")), 1.05);
  at_most("lateness of a read at 1 ms / timerfd",
          ratio(median("late_read/1"), median("late_timerfd/1")), 1.25);
  at_most("lateness of a read at 2 s / timerfd",
          ratio(median("late_read/2000"), median("late_timerfd/2000")), 1.25);
  at_most("enter and leave an interrupting scope / clock_gettime",
          ratio(figures.time("enter_leave_interrupting"), clock), 15);
  at_most("a call inside one / inside a plain scope (5% allowed for noise)",
          ratio(figures.time("call_inside/2"), figures.time("call_inside/0")), 1.05);
  for (const std::string after : {"1", "50"}) {
    at_most("lateness of an interrupted read at " + after + " ms / timerfd",
            ratio(median("late_plain_read/" + after), median("late_timerfd/" + after)), 2);
  }
  for (const std::string apart : {"/0", "/1"}) {
    const char *where = apart == "/0" ? ", on one processor" : ", on two";
    for (const std::string call : {"read", "sleep"}) {
      const std::string name = "wake_" + call;
      at_most("cancel to wake-up from a " + call + " / eventfd wake" + where,
              ratio(median(name + apart), median("wake_eventfd" + apart)), 1.25);
    }
  }
}
