// What the watcher costs: a Go client's throughput, and its own time over idle connections.
#include "preload/pairing.h"
#include "preload/sockets.h"

#include <cstdio>
#include <ctime>
#include <filesystem>
#include <fstream>
#include <sys/resource.h>
#include <thread>
#include <unistd.h>

namespace {

using Pipe = std::unique_ptr<FILE, int (*)(FILE *)>;

// The benchmark itself runs under the shim, with rules of its own.
Pipe start(const std::string &command, const char *mode = "r") {
  return {popen(("exec env -u LD_PRELOAD -u CURFEW_INJECT " + command).c_str(), mode), pclose};
}

double read_number(const Pipe &output) {
  char line[64] = "";
  return output && std::fgets(line, sizeof line, output.get()) ? std::strtod(line, nullptr) : 0;
}

// Empty if there is no Go.
const std::string &client() {
  static const std::string path = [] {
    const Pipe built = start("sh -c 'go build -o " LOAD_PATH " " LOAD_SOURCE " && echo 1'");
    return read_number(built) == 1 ? LOAD_PATH : "";
  }();
  return path;
}

void go_client(benchmark::State &state) {
  if (client().empty()) {
    state.SkipWithError("Go isn't installed");
    return;
  }
  const auto timed = [](const std::string &launcher) {
    return [=] { return read_number(start(launcher + client() + " requests 40000")); };
  };
  bench::compare(state, timed(""),
                 timed(INJECT_PATH " --strict --connect 5s --read 5s --write 5s --reply 5s "));
}

double seconds_used_by(pid_t process) {
  clockid_t clock = 0;
  timespec used{};
  clock_getcpuclockid(process, &clock);
  clock_gettime(clock, &used);
  return static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) / 1e9;
}

// It bears the same mark as its program. Returns 0 if there is none.
pid_t watcher_of(pid_t program) {
  const auto mark_of = [](pid_t process) {
    rlimit limit{};
    return prlimit(process, RLIMIT_LOCKS, nullptr, &limit) == 0 ? limit.rlim_cur : 0;
  };
  for (const auto &entry : std::filesystem::directory_iterator("/proc")) {
    const auto process = static_cast<pid_t>(std::strtol(entry.path().filename().c_str(), {}, 10));
    std::string name;
    if (process != 0 && std::ifstream(entry.path() / "comm") >> name && name == "curfew-watcher" &&
        mark_of(process) == mark_of(program)) {
      return process;
    }
  }
  return 0;
}

// Under `read` it has the most to do, since it must also find out which of them are waited on.
void idle_connections(benchmark::State &state, const char *nap) {
  const bench::Listener listener(bench::kUncovered);
  const Pipe idler = start(INJECT_PATH " --strict --read 5s " + client() + " idle 1000 " +
                           bench::kUncovered + ":" + std::to_string(listener.port()) + " " + nap);
  const pid_t watcher = watcher_of(static_cast<pid_t>(read_number(idler)));
  if (client().empty() || watcher == 0) {
    state.SkipWithError("the client failed");
    return;
  }
  constexpr std::chrono::duration<double> kSpan(3.5);
  std::this_thread::sleep_for(std::chrono::milliseconds(700));
  for ([[maybe_unused]] auto iteration : state) {
    const double before = seconds_used_by(watcher);
    std::this_thread::sleep_for(kSpan);
    state.counters["percent"] = 100 * (seconds_used_by(watcher) - before) / kSpan.count();
  }
}

BENCHMARK(go_client)->Iterations(5);
BENCHMARK_CAPTURE(idle_connections, asleep, "4500ms")->Iterations(1);
BENCHMARK_CAPTURE(idle_connections, awake, "10ms")->Iterations(1);

} // namespace
