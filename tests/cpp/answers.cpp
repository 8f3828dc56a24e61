// What a call says about how it ended, and the policies that refuse one.
#include "harness.h"

#include <fstream>
#include <map>
#include <shared_mutex>

using curfew::idempotent;
using curfew::policy;

namespace {

std::atomic<int> runs;

int what_there_is() {
  runs++;
  while (!curfew::stop_requested()) {
  }
  return 1;
}

std::string answer_of(const curfew::result<int> &made) {
  if (made.ok()) {
    return made.late() ? "late success" : "success";
  }
  EXPECT(made.timed_out());
  if (made.error().refusal() != curfew::refusal::none) {
    return "not run";
  }
  return made.partial() && made.late() ? "timeout, with the value" : "timeout";
}

// Takes the text up to the next bar.
std::string take_cell(std::string &row) {
  const std::size_t end = row.find(" |");
  std::string cell = row.substr(1, end - 1);
  row.erase(0, end + 2);
  return cell;
}

// Runs `clean_up` in its destructor, which mustn't throw.
template <class Fn> struct tidy {
  explicit tidy(Fn given) : clean_up(std::move(given)) {}
  ~tidy() { clean_up(); } // NOLINT(bugprone-exception-escape): that none does is what is tested
  Fn clean_up;
};

} // namespace

TEST(each_entry_point_treats_a_late_value_as_the_manual_says) {
  using curfew::duration;
  const policy hedged = policy().hedged(idempotent, {2, 0, -1s, 0, 1});
  std::map<std::string, std::function<curfew::result<int>(duration)>> entries{
      {"`timeout`, returning `T`",
       [](duration time) { return curfew::timeout(time, what_there_is); }},
      {"`timeout`, returning `result<T>`",
       [](duration time) {
         return curfew::timeout(time, [] { return curfew::result<int>(what_there_is()); });
       }},
      {"`call`", [](duration time) { return curfew::call({}, time, what_there_is); }},
      {"`call`, strict",
       [](duration time) {
         return curfew::call({}, time, what_there_is, {"", {}, true});
       }},
      {"`call`, hedged", [&](duration time) { return curfew::call(hedged, time, what_there_is); }},
      {"`walk_away`", [](duration time) { return curfew::walk_away(time, what_there_is); }}};
  std::ifstream page(std::getenv("POLICIES_PAGE"));
  for (std::string row; std::getline(page, row);) {
    if (row.rfind("| C++ |", 0) != 0) {
      continue;
    }
    row.erase(0, 7);
    const auto entry = entries.extract(take_cell(row));
    const std::string late = take_cell(row);
    runs = 0;
    EXPECT(entry && answer_of(entry.mapped()(0s)) == take_cell(row) && runs == 0);
    for (int begun = 0; begun < 100;) {
      const std::string answer = answer_of(entry.mapped()(2ms));
      EXPECT(answer == late || answer == "not run"); // as on a busy machine
      begun += answer == late ? 1 : 0;
    }
    EXPECT(eventually([] { return curfew::abandoned_counts().running == 0; }));
  }
  EXPECT(entries.empty());
}

TEST(a_value_is_late_even_if_the_function_never_looked) {
  EXPECT(!curfew::timeout(ample, [] {}).late() && !curfew::call({}, ample, [] {}).late());
  const curfew::virtual_clock time;
  const auto made = curfew::timeout(1s, [] { return curfew_clock_advance(CURFEW_SEC(2)); });
  EXPECT(made.late() && made.partial() == 0);
}

TEST(a_lambda_that_is_stuck_takes_no_threads_from_another) {
  const curfew::virtual_clock time({true});
  const curfew::token gate;
  const auto stuck = [open = curfew::token_ref(gate)] {
    const curfew::shield deaf(curfew::forever, {"", open});
    static_cast<void>(curfew::sleep_for(curfew::forever));
  };
  for (int i = 0; i < CURFEW_WALK_AWAY_THREADS; i++) {
    EXPECT(curfew::walk_away(1s, stuck).error().refusal() == curfew::refusal::none);
  }
  const curfew::error refused = curfew::walk_away(1s, stuck).error();
  EXPECT(refused.timed_out() && refused.refusal() == curfew::refusal::no_thread);
  EXPECT(refused.message().find("not started: no thread") != std::string::npos);
  EXPECT(curfew::walk_away(1s, [] {}).ok());
  gate.cancel();
  EXPECT(eventually([] { return curfew::abandoned_counts().running == 0; }));
}

TEST(a_watcher_gets_the_value_or_exception_of_abandoned_work) {
  const auto heard = std::make_shared<std::atomic<int>>(0);
  for (const bool fails : {false, true}) {
    const curfew::token leave;
    const auto work = [fails, stop = curfew::token_ref(leave)] {
      stop.cancel();
      return fails ? throw std::range_error("far") : std::make_unique<int>(4);
    };
    const auto watcher = [heard](curfew::result<std::unique_ptr<int>> made,
                                 const std::exception_ptr &thrown) {
      *heard += thrown && !made.ok() ? 10 : **made;
    };
    EXPECT(curfew::walk_away(ample, work, {"", leave}, watcher).cancelled());
  }
  EXPECT(eventually([&] { return heard.use_count() == 1; }) && *heard == 14);
}

TEST(a_breaker_and_a_bulkhead_say_why_they_refuse) {
  curfew::breaker_options options;
  std::vector<curfew::breaker_state> states;
  options.min_calls = 2;
  options.is_failure = [](const curfew::failure &failed) { return failed.exception != nullptr; };
  options.on_change = [&](curfew::breaker_state, curfew::breaker_state to) {
    states.push_back(to);
  };
  const policy breaker = policy().breaker(options);
  EXPECT(!curfew::call(breaker, [] { return curfew::result<>(curfew::error(ENOENT)); }).ok());
  EXPECT(throws<std::range_error>(
      [&] { return curfew::call(breaker, [] { throw std::range_error(""); }); }));
  EXPECT(states == std::vector{curfew::breaker_state::open} &&
         breaker.breaker_counts().failures == 1);
  const curfew::error open = curfew::call(breaker.retry(idempotent, {2, {}, -1s}), [] {}).error();
  EXPECT(open.refusal() == curfew::refusal::breaker_open &&
         open.retry_end() == curfew::retry_end::not_retryable);
  EXPECT(open.message() == "not started: the circuit breaker is open");

  curfew::retry_options asking;
  curfew::refusal seen{};
  asking.retryable = [&](const curfew::failure &failed) {
    return (seen = failed.error.refusal()) == curfew::refusal::none;
  };
  EXPECT(!curfew::call(breaker.retry(idempotent, asking), [] {}) && seen == open.refusal());

  const policy one = policy().bulkhead(1, {1, 1ms});
  const auto second = curfew::call(one, [&] { return curfew::call(one, [] {}); });
  EXPECT(second.error().refusal() == curfew::refusal::bulkhead_full &&
         one.bulkhead_counts().refused == 1);
}

TEST(a_destructor_can_take_what_is_free_after_a_timeout) {
  curfew::mutex mutex;
  curfew::shared_mutex shared;
  curfew::semaphore permits(2);
  curfew::wait_group group;
  const auto take_all = [&] {
    const std::scoped_lock held(mutex);
    shared.lock_shared();
    shared.unlock_shared();
    const std::unique_lock writing(shared);
    permits.acquire();
    group.wait();
  };
  for (const bool unwinding : {false, true}) {
    const curfew::scope expired(0s);
    EXPECT(unwinding == throws<curfew::timed_out>([&] {
             const tidy guard(take_all);
             unwinding ? curfew::throw_if_stopped() : void();
           }));
  }
}

TEST(a_destructor_waits_for_a_lock_while_a_timeout_unwinds) {
  curfew::mutex mutex;
  std::unique_lock held(mutex);
  bool cleaned = false;
  const curfew::virtual_clock time;
  std::thread worker([&] {
    const curfew::scope expired(0s);
    EXPECT(throws<curfew::timed_out>([&] {
      const tidy guard([&] { cleaned = std::unique_lock(mutex).owns_lock(); });
      mutex.lock();
    }));
  });
  EXPECT(curfew_clock_await_blocked(1) == 0);
  held.unlock();
  worker.join();
  EXPECT(cleaned);
}
