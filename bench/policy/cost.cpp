// What a call that finishes in time pays, under each strategy.
#include <benchmark/benchmark.h>
#include <curfew/composer.h>
#include <curfew/group.h>
#include <future>
#include <random>
#include <vector>

extern "C" {
#include "loops.h"
}

namespace {

constexpr curfew_duration kBudget = CURFEW_SEC(5);
constexpr const char *kKey = "inventory lookup";

int do_nothing(void * /*arg*/, curfew_attempt * /*attempt*/) { return 0; }

curfew_policy *policy_for(const char *strategy) {
  curfew_timeout_opts options{};
  options.size = sizeof options;
  options.strategy = strategy;
  curfew_policy *policy = nullptr;
  curfew_policy_timeout(kBudget, &options, &policy);
  return policy;
}

void time_calls(benchmark::State &state, const curfew_policy *policy, const curfew_call_opts *opts,
                bool with_result) {
  curfew_result result{};
  result.size = sizeof result;
  curfew_result *wanted = with_result ? &result : nullptr;
  int failed = 0;
  for ([[maybe_unused]] auto _ : state) {
    failed |= curfew_call(policy, kBudget, do_nothing, nullptr, opts, wanted);
  }
  if (failed != 0) {
    state.SkipWithError("a call failed");
  }
}

void enter_leave(benchmark::State &state) {
  for ([[maybe_unused]] auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(curfew_enter(kBudget, nullptr), nullptr));
  }
}
BENCHMARK(enter_leave)->MinTime(0.15);

void enter_leave_named(benchmark::State &state) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = kKey;
  for ([[maybe_unused]] auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(curfew_enter(kBudget, &options), nullptr));
  }
}
BENCHMARK(enter_leave_named)->MinTime(0.1);

void call_bare(benchmark::State &state) { time_calls(state, nullptr, nullptr, false); }
BENCHMARK(call_bare)->MinTime(0.1);

void call_with_result(benchmark::State &state) { time_calls(state, nullptr, nullptr, true); }
BENCHMARK(call_with_result)->MinTime(0.15);

void call_with_key_and_result(benchmark::State &state) {
  curfew_call_opts options{};
  options.size = sizeof options;
  options.key = kKey;
  time_calls(state, nullptr, &options, true);
}
BENCHMARK(call_with_key_and_result)->MinTime(0.1);

void call_with_hook(benchmark::State &state) {
  curfew_call_opts options{};
  options.size = sizeof options;
  options.on_timeout = [](void *, void *, curfew_result *, curfew_abandoned *) { return 0; };
  time_calls(state, nullptr, &options, true);
}
BENCHMARK(call_with_hook)->MinTime(0.05);

void read_clock(benchmark::State &state) {
  timespec now{};
  for ([[maybe_unused]] auto _ : state) {
    clock_gettime(CLOCK_MONOTONIC, &now);
    benchmark::DoNotOptimize(now);
  }
}
BENCHMARK(read_clock)->MinTime(0.1);

// A timeout policy, with or without a closed breaker around it, and perhaps a retry around those.
void breaker(benchmark::State &state, bool present, bool with_result, bool retried) {
  curfew_policy *inner = policy_for(CURFEW_COOPERATIVE);
  curfew_breaker_opts options{};
  options.size = sizeof options;
  options.inner = inner;
  curfew_policy *outer = nullptr;
  curfew_policy_breaker(&options, &outer);
  curfew_retry_opts again{};
  again.size = sizeof again;
  again.flags = CURFEW_POLICY_IDEMPOTENT;
  again.inner = present ? outer : inner;
  curfew_policy *retry = nullptr;
  curfew_policy_retry(&again, &retry);
  time_calls(state, retried ? retry : again.inner, nullptr, with_result);
  for (curfew_policy *policy : {retry, outer, inner}) {
    curfew_policy_free(policy);
  }
}
BENCHMARK_CAPTURE(breaker, bare_without, false, false, false)->MinTime(0.1);
BENCHMARK_CAPTURE(breaker, bare_with, true, false, false)->MinTime(0.1);
BENCHMARK_CAPTURE(breaker, result_without, false, true, false)->MinTime(0.1);
BENCHMARK_CAPTURE(breaker, result_with, true, true, false)->MinTime(0.1);
BENCHMARK_CAPTURE(breaker, retry_without, false, true, true)->MinTime(0.1);
BENCHMARK_CAPTURE(breaker, retry_with, true, true, true)->MinTime(0.1);

void strategy(benchmark::State &state, const char *name) {
  curfew_policy *policy = policy_for(name);
  time_calls(state, policy, nullptr, true);
  curfew_policy_free(policy);
}
BENCHMARK_CAPTURE(strategy, walk_away, CURFEW_WALK_AWAY)->UseRealTime()->MinTime(0.15);
BENCHMARK_CAPTURE(strategy, closeable, CURFEW_CLOSEABLE)->MinTime(0.05);
BENCHMARK_CAPTURE(strategy, interrupt, CURFEW_INTERRUPT)->MinTime(0.05);
BENCHMARK_CAPTURE(strategy, subprocess, CURFEW_SUBPROCESS)->UseRealTime()->MinTime(0.05);
BENCHMARK_CAPTURE(strategy, auto_check, CURFEW_AUTO_CHECK)->MinTime(0.05);
BENCHMARK_CAPTURE(strategy, unsafe, CURFEW_UNSAFE)->MinTime(0.05);

void std_async(benchmark::State &state) {
  for ([[maybe_unused]] auto _ : state) {
    std::future<int> future = std::async(std::launch::async, [] { return 0; });
    if (future.wait_for(std::chrono::nanoseconds(kBudget)) == std::future_status::ready) {
      benchmark::DoNotOptimize(future.get());
    }
  }
}
BENCHMARK(std_async)->UseRealTime()->MinTime(0.15);

void parallel_1000_tasks(benchmark::State &state) {
  const std::vector<curfew_task> tasks(1000, {[](void *) { return 0; }, nullptr});
  for ([[maybe_unused]] auto _ : state) {
    curfew_parallel(tasks.data(), tasks.size(), nullptr, nullptr, nullptr);
  }
}
BENCHMARK(parallel_1000_tasks)->UseRealTime()->MinTime(0.05);

struct Legacy {
  uint32_t (*loop)(uint32_t *, size_t);
  std::vector<uint32_t> numbers;
};

// Both builds run under the strategy, so the ratio is the instrumentation's alone.
void legacy(benchmark::State &state, uint32_t (*loop)(uint32_t *, size_t)) {
  std::vector<uint32_t> input(20'000);
  std::generate(input.begin(), input.end(), std::minstd_rand(1));
  curfew_policy *policy = policy_for(CURFEW_AUTO_CHECK);
  const auto run = [](void *arg, curfew_attempt *) {
    Legacy &work = *static_cast<Legacy *>(arg);
    benchmark::DoNotOptimize(work.loop(work.numbers.data(), work.numbers.size()));
    return 0;
  };
  Legacy work{loop, input};
  const bool reorders = loop == plain_loops.sort || loop == checked_loops.sort;
  for ([[maybe_unused]] auto _ : state) {
    if (reorders) {
      work.numbers = input;
    }
    curfew_call(policy, kBudget, run, &work, nullptr, nullptr);
  }
  curfew_policy_free(policy);
}
BENCHMARK_CAPTURE(legacy, plain_sum, plain_loops.sum)->MinTime(0.05);
BENCHMARK_CAPTURE(legacy, checked_sum, checked_loops.sum)->MinTime(0.05);
BENCHMARK_CAPTURE(legacy, plain_hash, plain_loops.hash)->MinTime(0.05);
BENCHMARK_CAPTURE(legacy, checked_hash, checked_loops.hash)->MinTime(0.05);
BENCHMARK_CAPTURE(legacy, plain_sort, plain_loops.sort)->MinTime(0.05);
BENCHMARK_CAPTURE(legacy, checked_sort, checked_loops.sort)->MinTime(0.05);

} // namespace
