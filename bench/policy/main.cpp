#include "support/targets.h"

#include <cstdio>

int main(int argc, char **argv) {
  using bench::at_least;
  using bench::at_most;
  using bench::ratio;

  const bench::Figures figures = bench::run(argc, argv);
  const bench::Figure scope = figures.time("enter_leave");
  at_most("cooperative call / enter and leave", ratio(figures.time("call_bare"), scope), 2);
  at_most("cooperative call with a result / enter and leave",
          ratio(figures.time("call_with_result"), scope), 2);
  at_most("cooperative call with a key and a result / named enter and leave",
          ratio(figures.time("call_with_key_and_result"), figures.time("enter_leave_named")), 2);
  at_most("warm walk-away call / std::async and wait_for",
          ratio(figures.time("strategy/walk_away"), figures.time("std_async")), 1);
  for (const auto &[name, what] : {std::pair{"bare", "a call"},
                                   {"result", "a call with a result"},
                                   {"retry", "a call under a retry"}}) {
    const bench::Figure with = figures.time(std::string("breaker/") + name + "_with");
    const bench::Figure without = figures.time(std::string("breaker/") + name + "_without");
    at_most(std::string("what a closed breaker adds to ") + what + " / clock reading",
            ratio(with && without ? *with - *without : bench::Figure{}, figures.time("read_clock")),
            2);
  }
  for (const std::string delay : {"fixed", "learned"}) {
    const auto against_unhedged = [&](const char *counter) {
      return ratio(figures.counter("hedged/" + delay, counter),
                   figures.counter("unhedged", counter));
    };
    at_least("p99, unhedged / hedged with a " + delay + " delay",
             ratio(1, against_unhedged("p99_ms")), 5);
    at_most("requests, hedged with a " + delay + " delay / unhedged",
            against_unhedged("requests_a_call"), 1.05);
  }
  for (const std::string loop : {"sum", "hash", "sort"}) {
    if (const bench::Figure slowdown =
            ratio(figures.time("legacy/checked_" + loop), figures.time("legacy/plain_" + loop))) {
      std::printf("auto-check, %s: %.2f x the plain time\n", loop.c_str(), *slowdown);
    }
  }
}
