#include "timers/workloads.h"

#include <curfew/curfew.h>
#include <vector>

namespace {

class Timers {
public:
  explicit Timers(size_t count) : handles_(count) { curfew_loop_new(&loop_); }
  ~Timers() { curfew_loop_free(loop_); }

  void start(size_t index, int64_t delay) {
    handles_[index] = curfew_timer_start(
        loop_, {now_ + delay}, [](void *count) { ++*static_cast<size_t *>(count); }, &fired);
  }
  void stop(size_t index) { curfew_timer_stop(handles_[index]); }
  void move(size_t index, int64_t delay) { curfew_timer_move(handles_[index], {now_ + delay}); }
  void run_due() { curfew_loop_dispatch(loop_); }

  size_t fired = 0;

private:
  curfew_loop *loop_ = nullptr;
  std::vector<curfew_timer> handles_;
  int64_t now_ = curfew_now().ns;
};

const bool registered = bench::register_workloads<Timers>("curfew");

// Every move is to a time later than any before it.
void postpone(benchmark::State &state) {
  Timers timers(bench::kMillion);
  bench::Random random;
  for (size_t index = 0; index < bench::kMillion; ++index) {
    timers.start(index, random.timeout());
  }
  int64_t delay = 70 * bench::kSecond;
  for (auto _ : state) {
    timers.move(random.below(bench::kMillion), delay += 100);
  }
}
BENCHMARK(postpone)->Iterations(2 * bench::kMillion);

} // namespace
