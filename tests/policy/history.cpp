#include "policy/composers/history.h"

#include <algorithm>
#include <csetjmp>
#include <cstdarg>
#include <random>
#include <vector>

extern "C" {
#include <cmocka.h>
}

namespace {

using curfew::policy::History;

void the_quantile_matches_a_sorted_window_at_every_magnitude(void ** /*state*/) {
  std::mt19937_64 random(1);
  for (const double share : {0.0, 0.5, 0.99, 1.0}) {
    History history;
    assert_int_equal(history.init(200, share, 0.2), 0);
    std::vector<int64_t> all;
    for (int i = 0; i < 1500; ++i) {
      const uint64_t bits = random();
      all.push_back(i == 700 ? INT64_MAX : static_cast<int64_t>(bits >> (1 + random() % 63) | 1));
      history.record(all.back());
      std::vector<int64_t> window(all.end() - std::min(i + 1, 200), all.end());
      std::ranges::sort(window);
      const auto rank = static_cast<size_t>(share * static_cast<double>(window.size()));
      const auto exact = static_cast<uint64_t>(window[std::min(rank, window.size() - 1)]);
      assert_in_range(history.quantile(), exact, exact + exact / 32);
    }
  }
}

void the_first_sample_seeds_the_average(void ** /*state*/) {
  History history;
  assert_int_equal(history.init(200, 0.99, 0.2), 0);
  history.record(100'000'000);
  assert_int_equal(history.average(), 100'000'000);
  history.record(450'000'000);
  assert_in_range(history.average(), 169'999'999, 170'000'000);
}

} // namespace

int main() {
  const CMUnitTest tests[] = {
      cmocka_unit_test(the_quantile_matches_a_sorted_window_at_every_magnitude),
      cmocka_unit_test(the_first_sample_seeds_the_average),
  };
  return cmocka_run_group_tests(tests, nullptr, nullptr);
}
