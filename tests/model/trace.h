// One order of steps, and the choice of the next order to try.
#pragma once

#include <array>
#include <cstdint>

namespace model {

inline constexpr int kMostActors = 4;
inline constexpr int kMostSteps = 2000;

using Actors = uint32_t; // a bit for each

struct Access {
  const void *address;
  bool writes;

  bool conflicts(Access other) const {
    return address == nullptr || other.address == nullptr ||
           (address == other.address && (writes || other.writes));
  }
};

struct Step {
  int actor;
  Access access;
  Actors enabled;
  Actors wanted; // to be tried from here
  Actors asleep; // tried from here, or covered by an earlier order
  // For each actor, one more than its last step that must come before this one.
  std::array<int, kMostActors> after;
};

// It lives in memory that the children share.
struct Trace {
  int replay; // the steps before this one are repeated from the last order
  int length;
  bool complete;
  int ending;
  char failure[256];
  Step steps[kMostSteps];

  // Returns false when every order has been covered.
  bool advance();

private:
  void find_races(int second);
  void reverse(int first, int second);
};

} // namespace model
