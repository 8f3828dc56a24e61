// Whole programs with and without the shim: their start-up, and redis-benchmark's throughput.
#include "preload/pairing.h"
#include "preload/sockets.h"

#include <csignal>
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>

namespace {

using Words = std::vector<const char *>;

const Words kPlain = {};
const Words kShimmed = {"LD_PRELOAD=" SHIM_PATH,
                        "CURFEW_INJECT=connect=2s dns=2s read=5s write=5s reply=5s total=1h"};

pid_t start(Words command, Words environment) {
  command.push_back(nullptr);
  environment.push_back(nullptr);
  posix_spawn_file_actions_t silence;
  posix_spawn_file_actions_init(&silence);
  posix_spawn_file_actions_addopen(&silence, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_adddup2(&silence, STDOUT_FILENO, STDERR_FILENO);
  pid_t child = -1;
  const int error =
      posix_spawnp(&child, command[0], &silence, nullptr, const_cast<char **>(command.data()),
                   const_cast<char **>(environment.data()));
  posix_spawn_file_actions_destroy(&silence);
  return error == 0 ? child : -1;
}

bool succeeds(const Words &command, const Words &environment) {
  const pid_t child = start(command, environment);
  int status = -1;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

void compare_runs(benchmark::State &state, const Words &plain, const Words &shimmed,
                  const Words &environment) {
  bool all_ran = true;
  const auto timed = [&](const Words &command, const Words &variables) {
    return
        [&] { return bench::nanoseconds_for(1, [&] { all_ran &= succeeds(command, variables); }); };
  };
  bench::compare(state, timed(plain, kPlain), timed(shimmed, environment));
  if (!all_ran) {
    state.SkipWithError("a program failed");
  }
}

void start_up(benchmark::State &state) {
  compare_runs(state, {"/bin/true"}, {"/bin/true"}, kShimmed);
}

// Not a target: the launcher is a second program to start.
void start_up_with_launcher(benchmark::State &state) {
  compare_runs(state, {"/bin/true"}, {INJECT_PATH, "--read", "5s", "/bin/true"}, kPlain);
}

void redis_benchmark(benchmark::State &state) {
  const std::string port = std::to_string(bench::Listener(bench::kUncovered).port());
  const pid_t server = start(
      {"redis-server", "--bind", bench::kUncovered, "--port", port.c_str(), "--save", ""}, kPlain);
  if (server < 0) {
    state.SkipWithError("redis-server isn't installed");
    return;
  }
  for (int tries = 0; tries < 500 && !succeeds({"redis-cli", "-p", port.c_str(), "ping"}, kPlain);
       ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  const Words command = {"redis-benchmark", "-p", port.c_str(), "-n",
                         "30000",           "-t", "set,get",    "-q"};
  compare_runs(state, command, command, kShimmed);
  kill(server, SIGKILL);
  waitpid(server, nullptr, 0);
}

BENCHMARK(start_up)->Iterations(150);
BENCHMARK(start_up_with_launcher)->Iterations(50);
BENCHMARK(redis_benchmark)->Iterations(7);

} // namespace
