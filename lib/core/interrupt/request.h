// What a scope asks to have done to the system calls of its thread.
#pragma once

#include <cstdint>

namespace curfew::core {

struct InterruptRequest {
  enum class Style : uint8_t {
    kNone,
    kErrors, // CURFEW_SCOPE_INTERRUPT: a blocked call fails with the scope's own error
    kSignal, // the strategies: the thread is signalled whatever it is doing, and calls give EINTR
  };

  Style style;
  uint8_t signal; // for kSignal
  // For kSignal: how many scopes further out the one is whose stop counts. kHidden in a shield.
  uint16_t depth;

  static constexpr uint16_t kHidden = UINT16_MAX;

  explicit operator bool() const { return style != Style::kNone; }
  bool ends_calls() const { return style == Style::kErrors; }

  // The request of a scope that opens inside this one's, and has none of its own.
  InterruptRequest inherited(bool shield) const {
    const bool hidden = shield || depth == kHidden;
    return {style, signal, hidden ? kHidden : static_cast<uint16_t>(depth + 1)};
  }
};

} // namespace curfew::core
