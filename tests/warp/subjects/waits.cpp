// Prints how long each of C++'s waits takes when it is given an hour.
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <future>
#include <thread>

using namespace std::chrono;

template <class Wait> void timed(const char *name, Wait timed_out) {
  const auto start = steady_clock::now();
  if (timed_out()) {
    std::printf("%s %ld\n", name, duration_cast<seconds>(steady_clock::now() - start).count());
  }
}

int main() {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable condition;
  std::promise<int> promise;
  timed("wait_for", [&] { return condition.wait_for(lock, 1h) == std::cv_status::timeout; });
  timed("wait_until", [&] {
    return condition.wait_until(lock, system_clock::now() + 1h) == std::cv_status::timeout;
  });
  timed("future", [&] { return promise.get_future().wait_for(1h) == std::future_status::timeout; });
  timed("sleep_for", [] {
    std::this_thread::sleep_for(1h);
    return true;
  });
}
