// Virtual time, for tests. <curfew/clock.h> has the rules.
#ifndef CURFEW_CPP_VIRTUAL_CLOCK_HPP
#define CURFEW_CPP_VIRTUAL_CLOCK_HPP

#include <curfew/clock.h>
#include <curfew/cpp/callback.hpp>

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

// curfew_clock_opts describes the fields and their defaults.
struct virtual_clock_options {
  bool automatic = false;     // jump to the next timer whenever every thread is blocked
  const char *wall = nullptr; // where the wall clock starts, in ISO 8601
  interval watchdog{};
  interval settle{};
  std::function<void(const char *what)> on_stall{};
};

// Time is frozen while this lives. Failures throw std::system_error, with what was in the way.
class virtual_clock {
public:
  struct pending {
    std::string name;
    deadline at;
  };

  [[nodiscard]] explicit virtual_clock(const virtual_clock_options &options = {})
      : on_stall_(options.on_stall) {
    auto raw = detail::sized<curfew_clock_opts>();
    raw.flags = options.automatic ? CURFEW_CLOCK_AUTO : 0;
    raw.wall_text = options.wall;
    raw.watchdog = options.watchdog.ns();
    raw.settle = options.settle.ns();
    raw.on_stall = on_stall_ ? stalled : nullptr;
    raw.on_pending = note_pending;
    raw.arg = this;
    const int code = curfew_clock_freeze(&raw);
    require(code, "freeze", code == -EINVAL);
  }
  virtual_clock(const virtual_clock &) = delete;
  virtual_clock &operator=(const virtual_clock &) = delete;
  ~virtual_clock() {
    if (frozen_) {
      curfew_clock_thaw();
    }
  }

  void advance(interval length) { require(curfew_clock_advance(length.ns()), "advance"); }
  // False if there is no timer.
  bool advance_to_next() {
    const int code = curfew_clock_advance_to_next();
    return code != -ENOENT && require(code, "advance_to_next") == 0;
  }
  std::optional<deadline> next() const {
    curfew_deadline at{};
    const int code = curfew_clock_next(&at);
    if (code == -ENOENT) {
      return std::nullopt;
    }
    require(code, "next");
    return detail::from_c(at);
  }
  std::chrono::system_clock::time_point wall() const noexcept {
    const timespec now = curfew_clock_wall();
    return std::chrono::system_clock::time_point(
        std::chrono::duration_cast<std::chrono::system_clock::duration>(
            std::chrono::seconds(now.tv_sec) + duration(now.tv_nsec)));
  }

  void await_blocked(int threads) { require(curfew_clock_await_blocked(threads), "await_blocked"); }
  void expect(int threads) { require(curfew_clock_expect(threads), "expect"); }
  void step_out() { require(curfew_clock_step_out(), "step_out"); }

  // Goes back to real time early, and lists the timers and waits that were still pending.
  std::vector<pending> thaw() {
    require(frozen_ ? curfew_clock_thaw() : -EPERM, "thaw");
    frozen_ = false;
    return std::move(pending_);
  }

private:
  static int require(int code, const char *what, bool explained = false) {
    if (code >= 0) {
      return code;
    }
    char problem[1024] = "";
    if (explained || code == -EDEADLK) {
      curfew_clock_problem(problem, sizeof problem);
    }
    throw std::system_error(-code, std::generic_category(), *problem != '\0' ? problem : what);
  }

  static void stalled(void *self, const char *what) noexcept {
    detail::contain("stall hook", [&] { static_cast<virtual_clock *>(self)->on_stall_(what); });
  }
  static void note_pending(void *self, const char *name, curfew_deadline at) noexcept {
    detail::contain("thaw", [&] {
      static_cast<virtual_clock *>(self)->pending_.push_back({name, detail::from_c(at)});
    });
  }

  std::function<void(const char *)> on_stall_;
  std::vector<pending> pending_;
  bool frozen_ = true;
};

} // namespace v1
} // namespace curfew

#endif
