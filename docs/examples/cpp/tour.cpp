// A short tour of libcurfew in C++17.
//
//     c++ -std=c++17 tour.cpp $(pkg-config --cflags --libs libcurfew)
#include <curfew/curfew.hpp>

#include <iostream>
#include <thread>

using namespace std::chrono_literals;

// Knows nothing about limits, and logs its errors. A timeout unwinds straight past the handler.
static void poll_for_ever() {
  for (;;) {
    try {
      curfew::sleep_for(10ms).value();
    } catch (const std::exception &error) {
      std::cout << "carrying on after " << error.what() << '\n';
    }
  }
}

static bool tour() {
  // A typed result.
  const curfew::result<int> answer = curfew::timeout(5s, [] { return 6 * 7; });
  std::cout << "answer: " << answer.value() << '\n';

  // Or an exception.
  try {
    curfew::timeout_or_throw(50ms, poll_for_ever, {"polling"});
    return false;
  } catch (const curfew::timed_out &late) {
    std::cout << late.what() << '\n';
  }

  // A scope covers the rest of its block, child processes included.
  {
    const curfew::scope build(100ms, {"build"});
    const auto ran = curfew::run({"sleep", "60"});
    std::cout << ran.error().message() << '\n';
    if (!ran.timed_out()) {
      return false;
    }
  }

  // Code that can't be stopped is left behind, with what it has captured.
  const auto name = curfew::walk_away(50ms, [host = std::string("db.example")] {
    std::this_thread::sleep_for(30s);
    return host;
  });
  std::cout << "name: " << name.value_or("unknown") << '\n';
  return name.timed_out();
}

int main() {
  try {
    return tour() ? 0 : 1;
  } catch (const curfew::stopped &stop) {
    std::cerr << stop.what() << '\n';
  } catch (const std::exception &error) {
    std::cerr << error.what() << '\n';
  }
  return 1;
}
