// The pure wheel against a sorted list, on seeded random histories.
#include "timer/wheel.h"

#include <csetjmp>
#include <cstdarg>
#include <map>
#include <memory>
#include <random>
#include <vector>

extern "C" {
#include <cmocka.h>
}

namespace {

using namespace curfew::timer;
using curfew::time::kNever;

struct Record {
  Links links;
  Key key;
  unsigned bucket;
  bool filed;
};

std::vector<Record> records;

struct Store {
  static Links &links(Entry entry) { return records[entry].links; }
  static Key key(Entry entry) { return records[entry].key; }
  static void prefetch(Entry /*entry*/) {}
  template <class File> static void refile(Entry entry, Deadline /*now*/, File file) {
    records[entry].bucket = file(records[entry].key.deadline);
  }
};

class Pair {
public:
  explicit Pair(size_t entries) { records.assign(entries, {}); }

  void arm(Entry entry, Deadline deadline) {
    Record &record = records[entry];
    const bool put_off = record.filed && deadline > wheel_->earliest_in(record.bucket);
    if (put_off) {
      sorted_.erase(record.key);
    } else {
      disarm(entry);
    }
    record.key = {deadline, ++order_};
    record.bucket = put_off ? record.bucket : wheel_->insert(entry, deadline);
    record.filed = true;
    sorted_[record.key] = entry;
  }

  void disarm(Entry entry) {
    if (std::exchange(records[entry].filed, false)) {
      wheel_->remove(entry);
      sorted_.erase(records[entry].key);
    }
  }

  // Returns whether there was one to pop.
  bool pop(Deadline now) {
    const Deadline first = sorted_.empty() ? kNever : sorted_.begin()->first.deadline;
    assert_true(wheel_->next_due() <= first);
    const Entry expected = first <= now ? sorted_.begin()->second : kNoEntry;
    assert_int_equal(wheel_->pop(now), expected);
    if (expected == kNoEntry) {
      assert_true(wheel_->next_due() > now);
      return false;
    }
    records[expected].filed = false;
    sorted_.erase(sorted_.begin());
    return true;
  }

  void check() const {
    assert_true(wheel_->is_consistent());
    assert_int_equal(wheel_->size(), sorted_.size());
  }

private:
  std::unique_ptr<Wheel<Store>> wheel_ = std::make_unique<Wheel<Store>>();
  std::map<Key, Entry> sorted_;
  uint64_t order_ = 0;
};

void any_history_fires_in_the_order_of_a_sorted_list(void ** /*state*/) {
  size_t popped = 0;
  for (unsigned seed = 1; seed <= 60; ++seed) {
    std::mt19937_64 random(seed);
    const auto span = [&](unsigned bits) {
      return static_cast<int64_t>(random() % (uint64_t{1} << random() % bits));
    };
    const size_t entries = seed % 2 != 0 ? 20 : 1000;
    Pair pair(entries);
    Deadline now{span(62)};
    for (int step = 0; step < 4000; ++step) {
      const auto entry = static_cast<Entry>(random() % entries);
      const unsigned bits = seed % 50 + 2;
      const uint64_t action = random() % 16;
      if (action < 11) {
        pair.arm(entry, action == 0 ? now + -span(bits) : now + span(bits + 4));
      } else if (action < 13) {
        pair.disarm(entry);
      } else {
        // Stopping half way leaves due entries among which the next ones must find their place.
        now = now + span(bits);
        for (uint64_t left = random() % 12; left != 0 && pair.pop(now); --left) {
          ++popped;
        }
      }
      if (step % 100 == 0) {
        pair.check();
      }
    }
  }
  assert_true(popped > 10000);
}

void the_clock_crosses_every_level_under_a_maximal_timer(void ** /*state*/) {
  Pair pair(200);
  pair.arm(0, kNever);
  pair.arm(1, {INT64_MAX - 1});
  pair.arm(2, {INT64_MIN});
  Entry next = 3;
  for (int bit = 62; bit >= 0; --bit) {
    for (const int64_t offset : {1, 0, -1}) {
      pair.arm(next++, {(int64_t{1} << bit) + offset});
    }
  }
  Entry popped = 0;
  for (int bit = 0; bit <= 62; ++bit) {
    for (const int64_t offset : {-1, 0, 1}) {
      while (pair.pop({(int64_t{1} << bit) + offset})) {
        ++popped;
      }
      pair.check();
    }
  }
  assert_int_equal(popped, next - 2);
  assert_true(pair.pop({INT64_MAX - 1}));
  assert_false(pair.pop({INT64_MAX - 1}));
}

} // namespace

int main() {
  const CMUnitTest tests[] = {
      cmocka_unit_test(any_history_fires_in_the_order_of_a_sorted_list),
      cmocka_unit_test(the_clock_crosses_every_level_under_a_maximal_timer),
  };
  return cmocka_run_group_tests(tests, nullptr, nullptr);
}
