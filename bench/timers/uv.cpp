#include "timers/workloads.h"

#include <uv.h>
#include <vector>

namespace {

class Timers {
public:
  explicit Timers(size_t count) : timers_(count) {
    uv_loop_init(&loop_);
    for (uv_timer_t &timer : timers_) {
      uv_timer_init(&loop_, &timer);
      timer.data = this;
    }
    uv_update_time(&loop_);
  }
  ~Timers() {
    for (uv_timer_t &timer : timers_) {
      uv_close(reinterpret_cast<uv_handle_t *>(&timer), nullptr);
    }
    run_due();
    uv_loop_close(&loop_);
  }

  void start(size_t index, int64_t delay) {
    const auto on_timer = [](uv_timer_t *timer) { ++static_cast<Timers *>(timer->data)->fired; };
    uv_timer_start(&timers_[index], on_timer, static_cast<uint64_t>(delay) / 1'000'000, 0);
  }
  void stop(size_t index) { uv_timer_stop(&timers_[index]); }
  void run_due() { uv_run(&loop_, UV_RUN_NOWAIT); }

  size_t fired = 0;

private:
  uv_loop_t loop_{};
  std::vector<uv_timer_t> timers_;
};

const bool registered = bench::register_workloads<Timers>("libuv");

} // namespace
