// std::stop_token in both directions.
//
//     c++ -std=c++20 stop_token.cpp $(pkg-config --cflags --libs libcurfew)
#include <curfew/curfew.hpp>

#include <cstdio>
#include <thread>

using namespace std::chrono_literals;

// Written for std::stop_token alone.
static long count_until_stopped(const std::stop_token &stop) {
  long count = 0;
  while (!stop.stop_requested()) {
    count++;
  }
  return count;
}

static bool show() {
  const auto counted = curfew::timeout(50ms, count_until_stopped);
  std::printf("counted to %ld\n", counted.partial().value_or(0));

  // A jthread's destructor asks it to stop, and that ends its wait.
  curfew::result<> slept;
  {
    const std::jthread worker([&](const std::stop_token &stop) {
      const curfew::stop_scope scope(curfew::forever, stop);
      slept = curfew::sleep_for(1h);
    });
  }
  std::puts(slept.error().message().c_str());
  return counted.timed_out() && slept.cancelled();
}

int main() {
  try {
    return show() ? 0 : 1;
  } catch (...) {
    return 1;
  }
}
