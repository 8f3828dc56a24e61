// Start-up beside GNU timeout and posix_spawn, wake-ups while waiting, and ending a large tree
// beside a group kill.
#include "support/targets.h"

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <curfew/process.h>
#include <fstream>
#include <poll.h>
#include <random>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>

namespace {

using Clock = std::chrono::steady_clock;
using Words = std::vector<const char *>;

constexpr int kTreeSize = 1000;

void require(bool condition, const char *what) {
  if (!condition) {
    std::fprintf(stderr, "bench-process: %s failed\n", what);
    std::exit(1);
  }
}

const char *program(const char *variable) {
  const char *path = std::getenv(variable);
  require(path != nullptr, "finding the commands (run this through tools/bench)");
  return path;
}

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

void spawn_and_wait(Words words, const char *locale) {
  const char *const env[] = {"PATH=/usr/bin:/bin", locale, nullptr};
  words.push_back(nullptr);
  pid_t child = 0;
  int status = 0;
  require(posix_spawn(&child, words[0], nullptr, nullptr, const_cast<char **>(words.data()),
                      const_cast<char **>(env)) == 0,
          words[0]);
  require(waitpid(child, &status, 0) == child && status == 0, words[0]);
}

// The contenders take turns in random order, so that each meets the same noise. GNU timeout starts
// fastest in the C locale, where it has none to load.
void start_up(benchmark::State &state, const char *locale) {
  std::pair<const char *, Words> contenders[] = {
      {"gnu_us", {"/usr/bin/timeout", "5", "true"}},
      {"run_us", {program("CURFEW"), "run", "5", "true"}},
      {"drop_in_us", {program("CURFEW_TIMEOUT"), "5", "true"}},
      {"bare_us", {"/bin/true"}},
  };
  std::map<std::string, std::vector<double>> samples;
  std::minstd_rand random(1);
  for ([[maybe_unused]] auto _ : state) {
    std::ranges::shuffle(contenders, random);
    for (const auto &[name, words] : contenders) {
      const Clock::time_point start = Clock::now();
      spawn_and_wait(words, locale);
      samples[name].push_back(seconds_since(start) * 1e6);
    }
  }
  for (const auto &[name, times] : samples) {
    state.counters[name] = bench::quantile(times, 0.5);
  }
}
BENCHMARK_CAPTURE(start_up, utf8, "LANG=C.UTF-8")->Iterations(250)->Unit(benchmark::kMicrosecond);
BENCHMARK_CAPTURE(start_up, c, "LANG=C")->Iterations(250)->Unit(benchmark::kMicrosecond);

long page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

// From a host with this many MiB in use, in turns with posix_spawn. Afterwards the host writes to
// all of its memory, which would fault on each page after a fork.
void library_start_up(benchmark::State &state) {
  const char *const argv[] = {"/bin/true", nullptr};
  const char *const env[] = {"PATH=/usr/bin:/bin", "LC_ALL=C", nullptr};
  curfew_process_opts options{};
  options.size = sizeof options;
  options.env = env;
  std::vector<char> ballast(static_cast<size_t>(state.range(0)) << 20, 1);
  std::vector<double> ours;
  std::vector<double> bare;
  for ([[maybe_unused]] auto _ : state) {
    Clock::time_point start = Clock::now();
    spawn_and_wait({argv[0]}, env[1]);
    bare.push_back(seconds_since(start) * 1e6);
    start = Clock::now();
    {
      CURFEW_SCOPE(scope, CURFEW_SEC(5), nullptr);
      require(curfew_process_run(argv, &options, nullptr) == 0, "curfew_process_run");
    }
    ours.push_back(seconds_since(start) * 1e6);
  }
  const long faults = page_faults();
  std::ranges::fill(ballast, 2);
  benchmark::DoNotOptimize(ballast.data());
  benchmark::ClobberMemory();
  state.counters["faults"] = static_cast<double>(page_faults() - faults);
  state.counters["run_us"] = bench::quantile(ours, 0.5);
  state.counters["spawn_us"] = bench::quantile(bare, 0.5);
}
BENCHMARK(library_start_up)->Arg(10)->Arg(2048)->Iterations(200)->Unit(benchmark::kMicrosecond);

// The voluntary context switches of a process and its descendants.
long switches_so_far(pid_t pid) {
  const std::string directory = "/proc/" + std::to_string(pid);
  std::ifstream status(directory + "/status");
  long count = -1;
  for (std::string word; status >> word;) {
    if (word == "voluntary_ctxt_switches:") {
      status >> count;
    }
  }
  require(count >= 0, "reading /proc/PID/status");
  std::ifstream children(directory + "/task/" + std::to_string(pid) + "/children");
  require(children.is_open(), "reading /proc/PID/task/PID/children");
  for (pid_t child = 0; children >> child;) {
    count += switches_so_far(child);
  }
  return count;
}

void waiting(benchmark::State &state) {
  const char *const argv[] = {program("CURFEW"), "run", "1m", "sleep", "30", nullptr};
  for ([[maybe_unused]] auto _ : state) {
    const curfew_process process = curfew_process_start(argv, nullptr);
    require(process > 0, "curfew_process_start");
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    const long before = switches_so_far(curfew_process_pid(process));
    std::this_thread::sleep_for(std::chrono::seconds(1));
    state.counters["wake_ups"] =
        static_cast<double>(switches_so_far(curfew_process_pid(process)) - before);
    curfew_process_stop(process, nullptr);
  }
}
BENCHMARK(waiting)->Iterations(1)->Unit(benchmark::kMillisecond);

// The body of each tree. Process n is the parent of those from n * fan_out + 1 on. It writes a byte
// for each process that is in place.
[[noreturn]] void grow_tree(int fan_out, int ready_fd) {
  int self = 0;
  for (int child = 1; child <= (self + 1) * fan_out && child < kTreeSize; ++child) {
    const pid_t pid = fork();
    require(pid >= 0, "fork");
    if (pid == 0) {
      self = child;
      child = self * fan_out;
    }
  }
  require(write(ready_fd, "r", 1) == 1, "write");
  sleep(60);
  _exit(0);
}

class Nursery {
public:
  explicit Nursery(int fan_out) : fan_out_(std::to_string(fan_out)) {
    require(pipe(fds_) == 0, "pipe");
    ready_fd_ = std::to_string(fds_[1]);
  }
  ~Nursery() { close(fds_[0]); }

  Words command() const {
    return {"/proc/self/exe", "--tree", fan_out_.c_str(), ready_fd_.c_str(), nullptr};
  }

  void await_tree() const {
    close(fds_[1]);
    char byte = 0;
    for (int count = 0; count < kTreeSize; ++count) {
      require(read(fds_[0], &byte, 1) == 1, "growing the tree");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }

  void require_all_dead() const {
    pollfd lifeline{.fd = fds_[0], .events = 0, .revents = 0};
    require(poll(&lifeline, 1, 0) == 1, "ending the tree");
  }

private:
  int fds_[2] = {};
  std::string fan_out_;
  std::string ready_fd_;
};

void tree_group_kill(benchmark::State &state) {
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  for ([[maybe_unused]] auto _ : state) {
    const Nursery nursery(static_cast<int>(state.range(0)));
    Words words = nursery.command();
    pid_t leader = 0;
    require(posix_spawn(&leader, words[0], nullptr, &attributes, const_cast<char **>(words.data()),
                        environ) == 0,
            "posix_spawn");
    nursery.await_tree();
    const Clock::time_point start = Clock::now();
    kill(-leader, SIGKILL);
    while (wait(nullptr) > 0) {
    }
    state.SetIterationTime(seconds_since(start));
    nursery.require_all_dead();
  }
  posix_spawnattr_destroy(&attributes);
  prctl(PR_SET_CHILD_SUBREAPER, 0);
}

void tree_curfew(benchmark::State &state, int signal) {
  curfew_process_opts options{};
  options.size = sizeof options;
  options.signal = signal;
  for ([[maybe_unused]] auto _ : state) {
    const Nursery nursery(static_cast<int>(state.range(0)));
    const curfew_process process = curfew_process_start(nursery.command().data(), &options);
    require(process > 0, "curfew_process_start");
    nursery.await_tree();
    const Clock::time_point start = Clock::now();
    CURFEW_SCOPE(scope, 0, nullptr);
    require(curfew_process_wait(process, nullptr) == -ETIMEDOUT, "curfew_process_wait");
    state.SetIterationTime(seconds_since(start));
    nursery.require_all_dead();
  }
}

void tree_shapes(benchmark::internal::Benchmark *family) {
  family->Arg(kTreeSize)->Arg(4)->Iterations(2)->UseManualTime()->Unit(benchmark::kMillisecond);
}
BENCHMARK(tree_group_kill)->Apply(tree_shapes);
BENCHMARK_CAPTURE(tree_curfew, term, SIGTERM)->Apply(tree_shapes);
BENCHMARK_CAPTURE(tree_curfew, kill, SIGKILL)->Apply(tree_shapes);

} // namespace

int main(int argc, char **argv) {
  if (argc == 4 && std::strcmp(argv[1], "--tree") == 0) {
    grow_tree(std::atoi(argv[2]), std::atoi(argv[3]));
  }
  const bench::Figures figures = bench::run(argc, argv);
  for (const auto &[name, locale] : {std::pair{"start_up/utf8", "C.UTF-8"}, {"start_up/c", "C"}}) {
    bench::at_most(std::string("curfew run 5 true / timeout 5 true, in the locale ") + locale,
                   bench::ratio(figures.counter(name, "run_us"), figures.counter(name, "gnu_us")),
                   1);
  }
  const auto start_from = [&](const std::string &mib, const char *counter) {
    return figures.counter("library_start_up/" + mib, counter);
  };
  bench::at_most("a start from a 2 GiB host / from a 10 MiB one",
                 bench::ratio(start_from("2048", "run_us"), start_from("10", "run_us")), 1.5);
  for (const auto &[mib, size] : {std::pair{"10", "10 MiB"}, {"2048", "2 GiB"}}) {
    bench::at_most(std::string("a start from a ") + size + " host / posix_spawn and waitpid",
                   bench::ratio(start_from(mib, "run_us"), start_from(mib, "spawn_us")), 3);
  }
  bench::at_most("wake-ups in a second of waiting", figures.counter("waiting", "wake_ups"), 0);
  for (const auto &[fan_out, shape] : {std::pair{"1000", "flat"}, {"4", "4-way"}}) {
    for (const std::string signal : {"term", "kill"}) {
      bench::at_most(std::string("ending a ") + shape + " tree of 1,000 with " + signal +
                         " / group KILL and reap",
                     bench::ratio(figures.time("tree_curfew/" + signal + "/" + fan_out),
                                  figures.time(std::string("tree_group_kill/") + fan_out)),
                     2);
    }
  }
}
