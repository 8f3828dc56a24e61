// The fields of /proc/PID/stat. Header-only, and async-signal-safe.
#pragma once

#include <cstdint>
#include <cstring>

namespace curfew::kernel {

// A view of the file's text, which ends with a NUL and must outlive this.
class StatLine {
public:
  // As proc_pid_stat(5) numbers them.
  enum class Field : uint8_t {
    kTerminal = 7,
    kFlags = 9,
    kUserTicks = 14,
    kSystemTicks = 15,
    kThreads = 20,
    kBirth = 22
  };

  // The name may hold anything, a bracket included, so the fields follow the last one.
  explicit StatLine(const char *text) : name_end_(std::strrchr(text, ')')) {}

  explicit operator bool() const { return name_end_ != nullptr && name_end_[1] != '\0'; }
  const char *name_end() const { return name_end_; }
  char state() const { return *this ? name_end_[2] : '\0'; }

  // 0 if it is missing or negative.
  uint64_t operator[](Field field) const {
    constexpr int kName = 2;
    const char *at = name_end_;
    for (int number = kName; at != nullptr && number < static_cast<int>(field); ++number) {
      at = std::strchr(at + 1, ' ');
    }
    uint64_t value = 0;
    while (at != nullptr && *++at >= '0' && *at <= '9') {
      value = 10 * value + static_cast<uint64_t>(*at - '0');
    }
    return value;
  }

private:
  const char *name_end_;
};

} // namespace curfew::kernel
