// The record of jumps, over more of them than a test could afford to make for real.
#include "warp/recorder.h"

#include <memory>
#include <vector>

extern "C" {
#include "support/testing.h"
}

namespace {

using namespace curfew::warp;

constexpr Duration kStride = 3600 * kSecond;
constexpr time_t kStart = 1'893'456'000;

struct Run {
  Run() { recorder.start(timespec{kStart, 0}, true); }

  // Returns a stamp from before the jump.
  timespec jump(bool wrote) {
    const Timeline::Bank &bank = region->timeline.banks[region->timeline.thinnings % 2];
    const timespec stamp = to_timespec(bank.periods[bank.count - 1].first_stamp);
    if (wrote) {
      recorder.note_writes();
    }
    for (const int64_t since = real_now(); !recorder.can_tell_stamps_apart(since);) {
    }
    assert_int_equal(recorder.move_to(region->clock.now() + kStride), kStride);
    return stamp;
  }

  int64_t jumps_before(timespec stamp) const {
    return (region->timeline.translate(stamp).tv_sec - kStart) / (kStride / kSecond);
  }

  std::unique_ptr<Region> region = std::make_unique<Region>();
  Recorder recorder{*region};
};

TEST(a_period_with_writes_outlasts_any_number_without) {
  constexpr int64_t kEvery = 5000;
  Run run;
  std::vector<timespec> stamps;
  for (int64_t jumps = 0; run.region->timeline.thinnings < 2; ++jumps) {
    const timespec stamp = run.jump(jumps % kEvery == 0);
    if (jumps % kEvery == 0) {
      stamps.push_back(stamp);
    }
  }
  for (size_t i = 0; i < stamps.size(); ++i) {
    assert_int_equal(run.jumps_before(stamps[i]), i * kEvery);
  }
}

TEST(a_stamp_from_before_the_run_or_from_the_future_is_left_alone) {
  Run run;
  run.jump(true);
  for (const int64_t real : {run.region->began - 1, real_now(CLOCK_REALTIME) + kStride}) {
    assert_int_equal(to_duration(run.region->timeline.translate(to_timespec(real))), real);
  }
}

TEST(there_is_room_for_the_times_that_the_manual_promises_and_then_a_refusal) {
  const auto given = std::make_unique<GivenTimes>();
  uint64_t seed = 1;
  int64_t time = kStart * kSecond;
  int count = 0;
  for (; given->add(time += 1 + static_cast<int64_t>(next_random(&seed) % kSecond)); ++count) {
    assert_true(given->has(time) && !given->has(time + 1));
  }
  assert_in_range(count, 150'000, 262'144);
}

} // namespace

int main() {
  const CMUnitTest tests[] = {
      cmocka_unit_test(a_period_with_writes_outlasts_any_number_without),
      cmocka_unit_test(a_stamp_from_before_the_run_or_from_the_future_is_left_alone),
      cmocka_unit_test(there_is_room_for_the_times_that_the_manual_promises_and_then_a_refusal),
  };
  return cmocka_run_group_tests(tests, nullptr, nullptr);
}
