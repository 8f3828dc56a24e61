// Time, results, scopes, tokens and locks; and the program's main.
#include "harness.h"

#include <cmath>
#include <shared_mutex>
#include <unistd.h>

using curfew::interval;

static std::vector<std::pair<const char *, void (*)()>> &tests() {
  static std::vector<std::pair<const char *, void (*)()>> all;
  return all;
}

bool add_test(const char *name, void (*body)()) noexcept {
  tests().emplace_back(name, body);
  return true;
}

int main() {
  for (const auto &[name, body] : tests()) {
    std::fprintf(stderr, "%s\n", name);
    body();
    EXPECT(curfew_current() == 0);
  }
  return 0;
}

static_assert(interval(std::chrono::hours::max()).ns() == CURFEW_FOREVER);
static_assert(interval(std::chrono::hours::min()).ns() < 0);
static_assert(interval(std::chrono::duration<uint64_t, std::nano>::max()).ns() == CURFEW_FOREVER);
static_assert(interval(std::chrono::duration<double>(1e300)).ns() == CURFEW_FOREVER);
static_assert(interval(std::chrono::duration<double>(0.1)).ns() == 100000000);
static_assert(interval(std::chrono::duration<int, std::pico>(1)).ns() == 1);
static_assert(!std::is_constructible_v<curfew::limit, int>);
static_assert(!std::is_move_constructible_v<curfew::scope>);
static_assert(!std::is_base_of_v<std::exception, curfew::timed_out>);

TEST(time_points_of_any_clock_are_limits) {
  using std::chrono::system_clock;
  EXPECT(curfew::limit(system_clock::time_point::max()).length() == CURFEW_FOREVER);
  EXPECT(curfew::limit(system_clock::time_point::min()).length() == 0);
  EXPECT(interval(std::chrono::duration<double>(NAN)).ns() < 0);
  EXPECT(curfew::in(curfew::forever) == curfew::never);
  const auto end = std::chrono::steady_clock::now() + 20ms;
  EXPECT(curfew::timeout(end, [] { return curfew::sleep_for(ample); }).timed_out());
  EXPECT(std::chrono::steady_clock::now() >= end);
}

TEST(durations_go_to_text_and_back) {
  EXPECT(curfew::parse_duration("1h30m") == 90min);
  EXPECT(curfew::format_duration(250ms) == "250ms");
  EXPECT(throws<std::invalid_argument>([] { curfew::parse_duration("5 parsecs"); }));
  EXPECT(throws<std::invalid_argument>([] { curfew::parse_duration({"5\0ms", 4}); }, "NUL"));
}

TEST(timeout_returns_the_value) {
  EXPECT(**curfew::timeout(ample, [] { return std::make_unique<int>(7); }) == 7);
  EXPECT(curfew::timeout(ample, [] {}).ok());
  EXPECT(curfew::timeout_or_throw(ample, [] { return curfew::result<int>(3); }) == 3);
}

TEST(timeout_reports_what_ran_out) {
  const auto slept = curfew::timeout(200ms, [] { curfew::sleep_for(ample).value(); }, {"login"});
  EXPECT(slept.timed_out() && slept.error().code() == std::errc::timed_out);
  EXPECT(slept.error().report()->used >= 200ms && !slept.error().report()->inherited);
  EXPECT(slept.error().message().find("'login' timed out after 200ms") == 0);
}

TEST(a_value_from_a_stopped_scope_is_kept) {
  const auto best = curfew::timeout(ample, [] {
    curfew::current().cancel();
    return 41;
  });
  EXPECT(best.cancelled() && best.partial() == 41 && best.value_or(0) == 0);
  EXPECT(throws<curfew::cancelled>([&] { return *best; }));
}

TEST(a_finished_result_beats_a_cancel) {
  EXPECT(*curfew::timeout(ample, [] {
    curfew::current().cancel();
    return curfew::result<int>(1);
  }) == 1);
}

TEST(with_no_time_nothing_runs) {
  EXPECT(curfew::timeout(0s, [] { EXPECT(false); }).timed_out());
  EXPECT(curfew::timeout(-1h, [] { EXPECT(false); }).timed_out());
}

TEST(a_std_exception_handler_lets_a_timeout_through) {
  EXPECT(throws<curfew::timed_out>([] {
    curfew::timeout_or_throw(20ms, [] {
      for (;;) {
        try {
          curfew::throw_if_stopped();
        } catch (const std::exception &) {
          EXPECT(false);
        }
      }
    });
  }));
}

TEST(exceptions_that_are_not_its_own_pass_through_timeout) {
  EXPECT(throws<std::range_error>(
      [] { (void)curfew::timeout(ample, [] { throw std::range_error("x"); }); }));
  EXPECT(throws<curfew::timed_out>(
      [] { (void)curfew::timeout(ample, [] { curfew::timeout_or_throw(0s, [] {}); }); }));
}

TEST(an_outer_stop_is_marked_as_inherited) {
  const curfew::scope outer(20ms, {"outer"});
  const auto inner = curfew::timeout(ample, [] { return curfew::sleep_for(ample); });
  EXPECT(inner.error().report()->inherited && inner.error().report()->name == "outer");
}

TEST(a_shield_hides_a_stop_until_it_ends) {
  curfew::scope outer(0s);
  {
    const curfew::shield cleanup(ample);
    EXPECT(curfew::sleep_for(1ms).ok());
    EXPECT(outer.leave().error().number() == EBUSY);
  }
  EXPECT(curfew::check().timed_out() && curfew::stop_requested());
  EXPECT(outer.leave().timed_out());
  EXPECT(outer.leave().error().number() == ESTALE);
}

TEST(a_token_stops_its_children_and_then_goes_stale) {
  curfew::token_ref kept;
  {
    curfew::token first;
    const curfew::token parent = std::move(first);
    curfew::token child(ample, {"child", {parent, curfew::current()}});
    kept = parent;
    const curfew::deadline sooner = curfew::in(30s);
    EXPECT(child.move_to(sooner) && child.deadline() == sooner);
    std::thread other([kept] { kept.cancel(curfew::reason::user); });
    const auto slept = curfew::timeout(ample, [] { return curfew::sleep_for(ample); }, {"", child});
    other.join();
    EXPECT(slept.cancelled() && child.reason() == curfew::reason::user);
    pollfd ready{child.fd(), POLLIN, 0};
    EXPECT(*curfew::poll(&ready, 1, ample) == 1);
    EXPECT(!kept.cancel() && child.release().cancelled());
  }
  EXPECT(!kept.cancel() && kept.check().error().number() == ESTALE);
  EXPECT(throws<std::system_error>([&] { const curfew::scope late(ample, {"", kept}); }));
}

TEST(observers_may_throw_and_destroy_themselves) {
  const Escapes escapes;
  const curfew::token token;
  curfew::reason seen{};
  {
    const curfew::observer removed(token, [] { EXPECT(false); });
  }
  const curfew::observer throwing(token, [] { throw 1; });
  std::optional<curfew::observer> own;
  own.emplace(token, [&](curfew::reason why) {
    own.reset();
    seen = why;
  });
  EXPECT(token.cancel() && seen == curfew::reason::explicit_ && Escapes::count == 1);
}

#if __cplusplus >= 202002L
TEST(a_stop_request_cancels_a_scope) {
  curfew::result<> slept;
  {
    const std::jthread worker([&](const std::stop_token &stop) {
      slept = curfew::timeout(ample, stop, [] { return curfew::sleep_for(ample); });
    });
  }
  EXPECT(slept.cancelled());
}

TEST(an_expiry_requests_a_stop) {
  EXPECT(times_out([](const std::stop_token &stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any().wait(lock, stop, [] { return false; });
  }));
}

TEST(both_directions_can_be_joined) {
  const std::stop_source source;
  const curfew::token token;
  const curfew::stop_link in(source.get_token(), token);
  const curfew::stop_bridge out(token, source);
  EXPECT(token.cancel() && source.stop_requested());
}
#endif

TEST(a_mutex_fits_the_standard_guards) {
  curfew::mutex mutex;
  curfew::mutex other;
  const std::scoped_lock held(mutex, other);
  std::thread([&] {
    EXPECT(times_out([&] { const std::unique_lock lock(mutex); }));
    EXPECT(!std::unique_lock(mutex, 5ms).owns_lock());
    EXPECT(!std::unique_lock(mutex, std::chrono::system_clock::now()).owns_lock());
    EXPECT(times_out([&] {
      while (!mutex.try_lock_for(ample)) {
      }
    }));
  }).join();
  EXPECT(throws<std::system_error>([&] { mutex.lock(); }));
}

TEST(a_shared_mutex_admits_readers_only) {
  curfew::shared_mutex mutex;
  const std::shared_lock reading(mutex);
  std::thread([&] {
    EXPECT(std::shared_lock(mutex, 0s).owns_lock());
    EXPECT(!std::unique_lock(mutex, 5ms).owns_lock());
    EXPECT(times_out([&] { mutex.lock(); }));
  }).join();
}

TEST(a_condition_wait_ends_with_the_lock_held) {
  curfew::mutex mutex;
  curfew::condition_variable changed;
  bool ready = false;
  std::unique_lock lock(mutex);
  EXPECT(times_out([&] { changed.wait(lock); }));
  EXPECT(!changed.wait_for(lock, 5ms, [&] { return ready; }));
  std::thread setter([&] {
    const std::lock_guard held(mutex);
    ready = true;
    changed.notify_one();
  });
  EXPECT(changed.wait_for(lock, ample, [&] { return ready; }));
  setter.join();
}

TEST(counters_obey_the_scope) {
  curfew::semaphore permits(1);
  EXPECT(times_out([&] { permits.acquire(2); }));
  EXPECT(permits.try_acquire() && !permits.try_acquire_for(1ms));
  curfew::wait_group group;
  group.add();
  EXPECT(times_out([&] { group.wait(); }));
  group.done();
  EXPECT(curfew::timeout(ample, [&] { group.wait(); }).ok());
}

TEST(a_channel_loses_no_message) {
  const auto message = std::make_shared<int>(5);
  {
    curfew::channel<std::shared_ptr<int>> channel(2);
    EXPECT(channel.send(message).ok() && channel.try_send(message).ok());
    auto refused = message;
    EXPECT(times_out([&] { return channel.send(std::move(refused)); }));
    EXPECT(refused == message && channel.close());
    EXPECT(*channel.receive() == message && channel.send(message).error().number() == EPIPE);
  }
  EXPECT(message.use_count() == 1);
}

#ifndef __SANITIZE_THREAD__
TEST(an_interrupting_scope_or_policy_ends_a_plain_call) {
  curfew::scope_options options;
  options.interrupt = true;
  const auto pause_or_fail = []() -> curfew::result<int> {
    return ::pause() < 0 ? curfew::result<int>(curfew::error(errno)) : 0;
  };
  EXPECT(curfew::timeout(10ms, ::pause, options).error().is_stop());
  curfew::timeout_policy_options limit;
  limit.interrupt_calls = true;
  EXPECT(curfew::call(curfew::policy().timeout(10ms, limit), pause_or_fail).error().is_stop());
}
#endif

TEST(a_value_from_work_that_was_cut_short_is_not_a_success) {
  const auto result = curfew::timeout(200ms, []() -> curfew::result<int> {
    (void)curfew::sleep_for(1h);
    curfew_mark_cut_short();
    return 7;
  });
  EXPECT(result.error().is_stop());
}
