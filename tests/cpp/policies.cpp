// Calls under policies, and task groups.
#include "harness.h"

using curfew::idempotent;
using curfew::policy;

TEST(walk_away_owns_its_captures_and_its_late_value) {
  auto step = std::make_shared<std::atomic<int>>(0);
  const curfew::token leave;
  const auto made = curfew::walk_away(
      ample,
      [step, own = std::make_unique<int>(1), stop = curfew::token_ref(leave)]() mutable {
        stop.cancel();
        EXPECT(eventually([&] { return *step == 1; }));
        *step = ++*own;
        return step;
      },
      {"here", leave});
  EXPECT(made.cancelled() && step.use_count() == 2 && curfew::abandoned_counts().running == 1);
  *step = 1;
  EXPECT(eventually([&] { return step.use_count() == 1; }) && *step == 2);
}

TEST(walk_away_returns_on_time) {
  const auto done = std::make_shared<std::atomic<bool>>(false);
  const auto start = std::chrono::steady_clock::now();
  const auto made =
      curfew::walk_away(20ms, [done] { eventually([&] { return done->load(); }); }, {"stuck"});
  EXPECT(std::chrono::steady_clock::now() - start >= 20ms);
  EXPECT(made.timed_out() && made.error().report()->name == "stuck");
  *done = true;
  EXPECT(eventually([&] { return done.use_count() == 1; }));
}

TEST(walk_away_brings_back_values_and_exceptions) {
  EXPECT(**curfew::walk_away(ample, [] { return std::make_unique<int>(4); }) == 4);
  EXPECT(throws<std::range_error>(
      [] { return curfew::walk_away(ample, [] { throw std::range_error("far"); }); }, "far"));
}

TEST(a_call_tells_a_timeout_from_the_functions_own_error) {
  const auto own =
      curfew::call({}, ample, [] { return curfew::result<>(curfew::error(ETIMEDOUT)); });
  EXPECT(own.error().number() == ETIMEDOUT && !own.timed_out());
  EXPECT(
      curfew::call(policy().timeout(20ms), [] { curfew::sleep_for(ample).value(); }).timed_out());
}

TEST(retry_asks_about_each_failure) {
  curfew::retry_options options;
  options.delay = -1s;
  options.retryable = [](const curfew::failure &failed) {
    return failed.exception || failed.error.number() == ECONNRESET;
  };
  const policy again = policy().retry(idempotent, options);
  curfew_result details{};
  curfew::call_options noted;
  noted.details = &details;
  const auto third = [](curfew::attempt &attempt) -> curfew::result<std::string> {
    if (attempt.number() == 1) {
      throw std::runtime_error("first");
    }
    if (attempt.number() == 2) {
      return curfew::error(ECONNRESET);
    }
    return std::string("third");
  };
  EXPECT(*curfew::call(again, third, noted) == "third" && details.attempts == 3);
  const auto denied = [] { return curfew::result<>(curfew::error(EACCES)); };
  EXPECT(curfew::call(again, denied, noted).error().number() == EACCES && details.attempts == 1);
  options.jitter = 7;
  EXPECT(throws<std::system_error>([&] { return policy().retry(idempotent, options); }));
}

TEST(a_c_function_can_be_called_under_a_policy_with_a_predicate) {
  curfew::retry_options options;
  options.delay = -1s;
  options.retryable = [](const curfew::failure &failed) { return failed.error.number() == EIO; };
  const curfew_work_fn fail = [](void *details, curfew_attempt *attempt) {
    attempt->value = details;
    return attempt->number == 1 ? -EIO : -EACCES;
  };
  std::uintptr_t details[] = {0, 1};
  EXPECT(curfew_call(policy().retry(idempotent, options).native_handle(), CURFEW_FOREVER, fail,
                     details, nullptr, nullptr) == -EACCES);
}

TEST(a_hedge_takes_the_first_answer) {
  const auto answer =
      curfew::call(policy().hedged(idempotent, {2, 0, 5ms}), ample, [](curfew::attempt &attempt) {
        if (attempt.number() == 1) {
          curfew::sleep_for(ample).value();
        }
        return attempt.number();
      });
  EXPECT(*answer == 2);
}

TEST(two_phase_and_adaptive_take_their_options) {
  const policy phases = policy().two_phase(idempotent, 20ms, policy().timeout(ample), {ample});
  curfew_result details{};
  EXPECT(
      curfew::call(phases, [] { return curfew::sleep_for(ample); }, {"", {}, false, {}, &details})
          .timed_out());
  EXPECT(details.outcome == CURFEW_OUTCOME_SOFT_TIMEOUT);

  curfew::adaptive_options options;
  int samples = 0;
  options.estimate = [](const char *) { return 10s; };
  options.record = [&](const char *, curfew::duration) { samples++; };
  const policy learning = policy().adaptive(options);
  EXPECT(learning.adaptive_budget() == 15s && curfew::call(learning, [] {}).ok() && samples == 1);
}

TEST(a_closer_ends_a_blocked_call) {
  std::atomic<bool> closed{false};
  const curfew::token stop;
  const auto made = curfew::call(policy().timeout(ample, {curfew::strategy::closeable}),
                                 [&] {
                                   stop.cancel();
                                   EXPECT(eventually([&] { return closed.load(); }));
                                   return curfew::check();
                                 },
                                 {"", stop, false, [&] { closed = true; }});
  EXPECT(made.cancelled() && closed);
}

TEST(a_subprocess_returns_plain_values_and_strings) {
  const policy forked = policy().timeout(ample, {curfew::strategy::subprocess});
  EXPECT(*curfew::call(forked, [] { return getpid(); }) != getpid());
  EXPECT(*curfew::call(forked, [] { return std::string("a\0b", 3); }) == std::string("a\0b", 3));
  EXPECT(curfew::call(forked, [] {}).ok());
  EXPECT(curfew::call(forked, [] { return curfew::write(-1, "x", 1); }).error().number() == EBADF);
  EXPECT(throws<std::runtime_error>(
      [&] { return curfew::call(forked, [] { throw std::range_error("child"); }); }, "child"));
  EXPECT(throws<std::runtime_error>(
      [&] { return curfew::call(forked, [] { return std::vector<int>(1); }); }, "trivially"));
  EXPECT(throws<std::runtime_error>(
      [&] { return curfew::call(forked, [] { return std::string_view("view"); }); }, "nowhere"));
  const auto typed = policy().timeout(ample, {curfew::strategy::subprocess}).breaker().bulkhead(1);
  EXPECT(*curfew::call(typed, [] { return std::array<std::optional<int>, 1>{5}; })->front() == 5);
  EXPECT(curfew::call(forked, 20ms, [] { pause(); }).timed_out());
}

TEST(attempts_can_be_retried_inside_a_subprocess_and_around_one) {
  curfew::retry_options options;
  options.delay = -1s;
  options.retryable = [](const curfew::failure &failed) { return !failed.error.is_stop(); };
  const auto second = [](curfew::attempt &attempt) {
    return attempt.number() == 2 ? 2 : throw std::range_error("first");
  };
  const curfew::timeout_policy_options forked{curfew::strategy::subprocess};
  EXPECT(*curfew::call(policy().retry(idempotent, options).timeout(ample, forked), second) == 2);
  EXPECT(*curfew::call(policy().timeout(ample, forked).retry(idempotent, options), second) == 2);
}

TEST(a_nursery_rethrows_and_cancels_the_rest) {
  curfew::nursery tasks;
  tasks.start([] { curfew::sleep_for(ample).value(); });
  tasks.start([] { throw std::range_error("task"); });
  curfew::group_report counts{};
  EXPECT(throws<std::range_error>([&] { return tasks.close(&counts); }));
  EXPECT(counts.failed == 1 && counts.stopped + counts.dropped == 1);
  EXPECT(throws<std::system_error>([&] { tasks.start([] {}); }));
}

TEST(a_nursery_obeys_its_scope_and_outlives_its_tasks) {
  EXPECT(times_out([] {
    curfew::nursery tasks;
    tasks.start([] { return curfew::sleep_for(ample); });
    return tasks.close();
  }));
  const auto shared = std::make_shared<int>();
  {
    curfew::nursery tasks({"", {}, 1});
    for (int i = 0; i < 3; i++) {
      EXPECT(tasks.start([shared] { return curfew::sleep_for(curfew::forever); }));
    }
  }
  EXPECT(shared.use_count() == 1);
  curfew::nursery tasks;
  tasks.start([] { return curfew::result<>(curfew::error(EACCES, "open")); });
  EXPECT(tasks.close().error().message() == "open: Permission denied");
}

TEST(parallel_gives_every_result_in_order) {
  using number = curfew::result<std::unique_ptr<int>>;
  std::vector<std::function<number()>> tasks{[] { return std::make_unique<int>(1); },
                                             [] { return curfew::error(EACCES); },
                                             [] {
                                               curfew::sleep_for(curfew::forever).value();
                                               return std::make_unique<int>(3);
                                             },
                                             [] { return std::make_unique<int>(4); }};
  const curfew::virtual_clock time({true});
  curfew::group_report counts{};
  {
    const curfew::scope hour(1h);
    const std::vector<number> made = curfew::parallel(tasks, {"", {}, 1}, &counts);
    EXPECT(**made[0] == 1 && made[1].error().number() == EACCES);
    EXPECT(made[2].timed_out() && made[3].timed_out());
    EXPECT(counts.failed == 1 && counts.stopped == 1 && counts.dropped == 1);
  }
  const curfew::group_options until_failure{"", {}, 1, curfew::on_error::cancel_all};
  EXPECT(curfew::parallel(tasks, until_failure)[2].cancelled());
  tasks[0] = []() -> number { throw std::range_error("task"); };
  EXPECT(throws<std::range_error>([&] { return curfew::parallel(tasks, until_failure); }, "task"));
}

TEST(a_spawned_task_owns_its_captures) {
  const Escapes escapes;
  const auto shared = std::make_shared<int>();
  curfew::spawner background;
  EXPECT(background.spawn([shared] { throw 1; }) && curfew::spawn([shared] {}));
  EXPECT(eventually([&] { return shared.use_count() == 1 && background.counts().failed == 1; }));
  EXPECT(Escapes::count == 1);
}
