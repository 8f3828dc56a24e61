#include "preload/sockets.h"
#include "support/targets.h"

#include <cstdlib>
#include <curfew/scope.h>
#include <sys/resource.h>
#include <unistd.h>

namespace {

void run_under_shim(char **argv) {
  const char *rules = std::getenv("CURFEW_INJECT");
  if (rules == nullptr || std::string_view(rules) != bench::kOwnRules) {
    setenv("CURFEW_INJECT", bench::kOwnRules, 1);
    setenv("LD_PRELOAD", SHIM_PATH, 1);
    execv("/proc/self/exe", argv);
    std::abort();
  }
}

} // namespace

int main(int argc, char **argv) {
  run_under_shim(argv);
  // From here on, each hook has to ask libcurfew whether the thread is in a scope.
  curfew_leave(curfew_enter(CURFEW_SEC(1), nullptr), nullptr);
  rlimit fds{};
  getrlimit(RLIMIT_NOFILE, &fds);
  fds.rlim_cur = fds.rlim_max;
  setrlimit(RLIMIT_NOFILE, &fds);

  const bench::Figures figures = bench::run(argc, argv);
  for (const std::string call : {"read", "write", "recv", "poll", "select", "epoll_wait"}) {
    bench::at_most("shim: ns added to an uncovered " + call,
                   figures.counter("uncovered_" + call, "added"), 10);
  }
  bench::at_least("shim: redis-benchmark's throughput with rules on / without the shim",
                  bench::ratio(1.0, figures.counter("redis_benchmark", "ratio")), 0.95);
  bench::at_most("shim: ms added to start-up",
                 bench::ratio(figures.counter("start_up", "added"), 1e6), 0.3);
  bench::at_most("shim: epoll_wait among 10,000 sockets / among 1,000",
                 bench::ratio(figures.counter("epoll_wait_among/10000", "shimmed"),
                              figures.counter("epoll_wait_among/1000", "shimmed")),
                 1.2);
  bench::at_least("watcher: a Go client's throughput / without the watcher",
                  bench::ratio(1.0, figures.counter("go_client", "ratio")), 0.98);
  bench::at_most("watcher: percent of a core for 1,000 idle connections and a 5 s limit",
                 figures.counter("idle_connections/asleep", "percent"), 2);
  bench::at_most("watcher: the same if the program keeps waking",
                 figures.counter("idle_connections/awake", "percent"), 2);
}
