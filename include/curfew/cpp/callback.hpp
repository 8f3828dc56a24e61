// The barrier that keeps exceptions out of the C library, for callbacks that nobody waits for.
#ifndef CURFEW_CPP_CALLBACK_HPP
#define CURFEW_CPP_CALLBACK_HPP

#include <curfew/cpp/error.hpp>
#include <curfew/telemetry.h>

#include <atomic>
#include <cstdio>
#include <exception>
#include <utility>

namespace curfew {
inline namespace v1 {

// Gets an exception that left a timer, observer, sink, policy hook or spawned task, on the thread
// that it was thrown on. `where` names the kind of callback.
using exception_handler = void (*)(const std::exception_ptr &thrown, const char *where) noexcept;

namespace detail {

inline std::atomic<exception_handler> installed_handler{nullptr};

// Describes the exception that is being handled. The text lives as long as that does.
inline const char *current_exception_text() noexcept {
  try {
    throw;
  } catch (const std::exception &thrown) {
    return thrown.what();
  } catch (const stopped &thrown) {
    return thrown.what();
  } catch (...) {
    return "an exception of unknown type";
  }
}

inline void report_current_exception(const char *where) noexcept {
  auto failed = sized<curfew_event>();
  failed.kind = CURFEW_EVENT_OBSERVER_FAILED;
  failed.outcome = CURFEW_OUTCOME_ERROR;
  failed.budget = CURFEW_FOREVER;
  std::snprintf(failed.name, sizeof failed.name, "%s", where);
  const char *text = current_exception_text();
  // Only ASCII is kept: it can be cut anywhere, and can't drive a terminal.
  for (std::size_t i = 0; i + 1 < sizeof failed.detail && text[i] != '\0'; i++) {
    failed.detail[i] = text[i] >= ' ' && text[i] <= '~' ? text[i] : '?';
  }
  curfew_event_emit(&failed);
  if (const exception_handler handler = installed_handler.load()) {
    handler(std::current_exception(), where);
  } else {
    std::fprintf(stderr, "curfew: a %s threw: %s\n", where, failed.detail);
  }
}

template <class Fn> void contain(const char *where, Fn &&fn) noexcept {
  try {
    std::forward<Fn>(fn)();
  } catch (...) {
    report_current_exception(where);
  }
}

// A function object on the heap, whose type the owner needn't know.
struct callback {
  callback() = default;
  callback(const callback &) = delete;
  callback &operator=(const callback &) = delete;
  virtual ~callback() = default;

  // Set when the function has destroyed its own owner: it is then deleted as it returns.
  bool orphaned = false;
};

template <class Fn> struct callback_of final : callback {
  explicit callback_of(Fn given) : fn(std::move(given)) {}
  Fn fn;
};

template <class T> void destroy(void *object) noexcept { delete static_cast<T *>(object); }

} // namespace detail

// Returns the handler before. Null restores the default, which writes a line to stderr.
inline exception_handler set_exception_handler(exception_handler handler) noexcept {
  return detail::installed_handler.exchange(handler);
}

} // namespace v1
} // namespace curfew

#endif
