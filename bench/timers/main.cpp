#include "support/targets.h"

#include <curfew/curfew.h>
#include <fstream>
#include <sys/wait.h>
#include <unistd.h>

namespace {

double resident_bytes() {
  double pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * static_cast<double>(sysconf(_SC_PAGESIZE));
}

// In a child, so that the slots aren't left over for the timed benchmarks.
void report_memory() {
  if (const pid_t child = fork(); child != 0) {
    waitpid(child, nullptr, 0);
    return;
  }
  const double before = resident_bytes();
  curfew_loop *loop = nullptr;
  curfew_loop_new(&loop);
  for (int count = 1; count <= 10'000'000; ++count) {
    curfew_timer_start(
        loop, curfew_in(CURFEW_SEC(60)), [](void *) {}, nullptr);
    if (count == 1'000'000 || count == 10'000'000) {
      bench::at_most("bytes a timer, with " + std::to_string(count),
                     (resident_bytes() - before) / count, 64);
    }
  }
  std::fflush(stdout);
  _exit(0);
}

} // namespace

int main(int argc, char **argv) {
  using bench::at_least;
  using bench::ratio;

  report_memory();
  const bench::Figures figures = bench::run(argc, argv);
  for (const std::string peer : {"libev", "libuv", "libevent", "asio"}) {
    for (const std::string count : {"/1000", "/1000000"}) {
      const double against_libev = count == "/1000" ? 1 : 1 / 0.8;
      const std::string restart = "restart_" + peer;
      at_least(restart + count + " / libcurfew",
               ratio(figures.time(restart + count), figures.time("restart_curfew" + count)),
               peer == "libev" ? against_libev : 2.5);
    }
    at_least("start and fire 1000000: " + peer + " / libcurfew",
             ratio(figures.time("fire_" + peer), figures.time("fire_curfew")), 2);
  }
  at_least("restart_libev/1000000 / libcurfew's postpone",
           ratio(figures.time("restart_libev/1000000"), figures.time("postpone")), 3);
  bench::at_most("timer lateness / timerfd",
                 ratio(figures.counter("timer_lateness", "median_us"),
                       figures.counter("timerfd_lateness", "median_us")),
                 1.25);
}
