#include "timers/workloads.h"

#include <ev.h>
#include <vector>

namespace {

class Timers {
public:
  explicit Timers(size_t count) : timers_(count) {
    for (ev_timer &timer : timers_) {
      ev_timer_init(&timer, on_timer, 0, 0);
      timer.data = this;
    }
    ev_now_update(loop_);
  }
  ~Timers() { ev_loop_destroy(loop_); }

  void start(size_t index, int64_t delay) {
    ev_timer_set(&timers_[index], static_cast<double>(delay) * 1e-9, 0);
    ev_timer_start(loop_, &timers_[index]);
  }
  void stop(size_t index) { ev_timer_stop(loop_, &timers_[index]); }
  void run_due() { ev_run(loop_, EVRUN_NOWAIT); }

  size_t fired = 0;

private:
  static void on_timer(struct ev_loop * /*loop*/, ev_timer *timer, int /*events*/) {
    ++static_cast<Timers *>(timer->data)->fired;
  }

  struct ev_loop *loop_ = ev_loop_new(EVFLAG_AUTO);
  std::vector<ev_timer> timers_;
};

const bool registered = bench::register_workloads<Timers>("libev");

} // namespace
