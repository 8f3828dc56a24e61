// Telling HTTP/2's housekeeping from its requests and answers by size, which is all that TLS shows.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace curfew::rules::http2 {

inline constexpr uint64_t kPreface = 24;
inline constexpr uint64_t kHeader = 9; // of a frame. The acknowledgement of settings has no more
inline constexpr uint64_t kWindowUpdate = kHeader + 4;
inline constexpr uint64_t kPing = kHeader + 8;

constexpr bool is_window_update(uint64_t size) {
  return size == kWindowUpdate || size == 2 * kWindowUpdate;
}

// Whether it is the size of frames that are sent together, and that ask for no answer.
constexpr bool is_housekeeping(uint64_t size) {
  constexpr std::array kOthers = {kHeader, kPing, kHeader + kWindowUpdate, kWindowUpdate + kPing,
                                  2 * kWindowUpdate + kPing};
  return is_window_update(size) || std::ranges::find(kOthers, size) != kOthers.end();
}

// The same for a frame of settings, with `beside` bytes of other frames.
constexpr bool is_settings(uint64_t size, uint64_t beside) {
  constexpr uint64_t kSetting = 6;
  constexpr uint64_t kMostSettings = 7;
  const uint64_t body = size - kHeader - beside;
  return size >= kHeader + beside && body % kSetting == 0 && body / kSetting <= kMostSettings;
}

} // namespace curfew::rules::http2
