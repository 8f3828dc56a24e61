#include "timers/workloads.h"

#include <event2/event.h>
#include <event2/thread.h>
#include <vector>

namespace {

// With its locks on, since libcurfew's timers can be used from any thread.
event_base *new_locked_base() {
  static const int failed = evthread_use_pthreads();
  return failed != 0 ? nullptr : event_base_new();
}

class Timers {
public:
  explicit Timers(size_t count) : timers_(count) {
    const auto on_timer = [](evutil_socket_t, short, void *runs) {
      ++*static_cast<size_t *>(runs);
    };
    for (event *&timer : timers_) {
      timer = event_new(base_, -1, 0, on_timer, &fired);
    }
  }
  ~Timers() {
    for (event *timer : timers_) {
      event_free(timer);
    }
    event_base_free(base_);
  }

  void start(size_t index, int64_t delay) {
    const timeval after{delay / bench::kSecond, delay % bench::kSecond / 1000};
    event_add(timers_[index], &after);
  }
  void stop(size_t index) { event_del(timers_[index]); }
  void run_due() { event_base_loop(base_, EVLOOP_NONBLOCK); }

  size_t fired = 0;

private:
  event_base *base_ = new_locked_base();
  std::vector<event *> timers_;
};

const bool registered = bench::register_workloads<Timers>("libevent");

} // namespace
