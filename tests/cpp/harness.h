// The tests need nothing but an installed libcurfew, as a user's program does.
#pragma once

#include <curfew/curfew.hpp>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <thread>

using namespace std::chrono_literals;

inline constexpr auto ample = 60s; // a limit that a passing test never reaches

bool add_test(const char *name, void (*body)()) noexcept;

#define TEST(name)                                                                                 \
  static void name();                                                                              \
  [[maybe_unused]] static const bool name##_added = add_test(#name, name);                         \
  static void name()

inline void expect(bool holds, const char *what, const char *file, int line) {
  if (!holds) {
    std::fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
    std::_Exit(1);
  }
}
#define EXPECT(...) expect(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

template <class Exception, class Fn> bool throws(Fn fn, std::string_view text = "") {
  try {
    (void)fn();
  } catch (const Exception &thrown) {
    return std::string_view(thrown.what()).find(text) != std::string_view::npos;
  }
  return false;
}

template <class Ready> bool eventually(Ready ready) {
  const auto give_up = std::chrono::steady_clock::now() + 15s;
  while (!ready() && std::chrono::steady_clock::now() < give_up) {
    std::this_thread::sleep_for(200us);
  }
  return ready();
}

// Whether `fn` lasts until a scope of 20 ms expires, and no less.
template <class Fn> bool times_out(Fn fn) {
  const auto start = std::chrono::steady_clock::now();
  return curfew::timeout(20ms, fn).timed_out() && std::chrono::steady_clock::now() - start >= 20ms;
}

// Counts the exceptions that reach the handler while it lives.
struct Escapes {
  static inline std::atomic<int> count;
  Escapes() {
    count = 0;
    curfew::set_exception_handler(
        [](const std::exception_ptr &, const char *) noexcept { count++; });
  }
  ~Escapes() { curfew::set_exception_handler(nullptr); }
};
