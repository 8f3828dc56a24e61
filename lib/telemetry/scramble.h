// Spreading an id over a word, for hashing and for ids that look random.
#pragma once

#include <cstdint>

namespace curfew::telemetry {

// A bijection: the finaliser of SplitMix64.
constexpr uint64_t scramble(uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return bits ^ bits >> 31;
}

} // namespace curfew::telemetry
