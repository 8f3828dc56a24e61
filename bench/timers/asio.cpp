#include "timers/workloads.h"

#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>
#include <vector>

namespace {

class Timers {
public:
  explicit Timers(size_t count) {
    timers_.reserve(count);
    for (size_t index = 0; index < count; ++index) {
      timers_.emplace_back(context_);
    }
    now_ = std::chrono::steady_clock::now();
  }

  void start(size_t index, int64_t delay) {
    timers_[index].expires_at(now_ + std::chrono::nanoseconds(delay));
    timers_[index].async_wait([this](const std::error_code &error) { fired += error ? 0 : 1; });
  }

  // A cancelled wait's handler must still run, or memory grows without end.
  void stop(size_t index) {
    timers_[index].cancel();
    if (++cancelled_ % 256 == 0) {
      run_due();
    }
  }

  void run_due() { context_.poll(); }

  size_t fired = 0;

private:
  asio::io_context context_;
  std::vector<asio::steady_timer> timers_;
  std::chrono::steady_clock::time_point now_;
  size_t cancelled_ = 0;
};

const bool registered = bench::register_workloads<Timers>("asio");

} // namespace
