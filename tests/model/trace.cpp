#include "trace.h"

#include <algorithm>
#include <bit>

namespace model {

// Makes sure that some order is tried in which `second` can come before `first`.
void Trace::reverse(int first, int second) {
  const int displaced = steps[first].actor;
  std::array<int, kMostActors> earliest{};
  earliest.fill(kMostSteps);
  Actors can_lead = 0;
  for (int index = first + 1; index <= second; ++index) {
    const Step &step = steps[index];
    const bool must_follow = index != second && step.after[displaced] > first;
    if (must_follow || earliest[step.actor] != kMostSteps) {
      continue;
    }
    bool leads = true;
    for (int other = 0; other < kMostActors; ++other) {
      leads = leads && step.after[other] <= earliest[other];
    }
    earliest[step.actor] = index;
    can_lead |= leads ? 1U << step.actor : 0;
  }
  Step &choice = steps[first];
  if ((can_lead & choice.wanted) == 0) {
    const Actors possible = can_lead & choice.enabled;
    choice.wanted |= possible != 0 ? possible & -possible : choice.enabled;
  }
}

void Trace::find_races(int second) {
  Step &later = steps[second];
  later.after = {};
  for (int index = second - 1; index >= 0; --index) {
    if (steps[index].actor == later.actor) {
      later.after = steps[index].after;
      break;
    }
  }
  std::array<int, kMostActors> rivals{};
  int count = 0;
  for (int first = second - 1; first >= 0; --first) {
    const Step &earlier = steps[first];
    if (later.after[earlier.actor] <= first && earlier.access.conflicts(later.access)) {
      rivals[count++] = first;
      std::transform(later.after.begin(), later.after.end(), earlier.after.begin(),
                     later.after.begin(), [](int a, int b) { return std::max(a, b); });
    }
  }
  later.after[later.actor] = second + 1;
  std::for_each_n(rivals.begin(), count, [&](int first) { reverse(first, second); });
}

bool Trace::advance() {
  for (int index = std::max(replay - 1, 0); index < length; ++index) {
    find_races(index);
  }
  for (int index = length - 1; index >= 0; --index) {
    Step &step = steps[index];
    step.asleep |= 1U << step.actor;
    if (const Actors untried = step.wanted & ~step.asleep) {
      step.actor = std::countr_zero(untried);
      replay = index + 1;
      return true;
    }
  }
  return false;
}

} // namespace model
