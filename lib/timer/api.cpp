#include "timer/api.h"

#include "core/token_gate.h"
#include "kernel/sized.h"
#include "timer/observer_host.h"
#include "timer/timer.h"

using namespace curfew;
using core::Handle;

curfew_timer curfew_timer_start(curfew_loop *loop, curfew_deadline at, void (*fn)(void *),
                                void *arg) {
  if (fn == nullptr) {
    return -EINVAL;
  }
  auto target = timer::loop_from(loop);
  return target ? timer::start(**target, {at.ns}, fn, arg) : target.error();
}

curfew_timer curfew_timer_start_with(curfew_loop *loop, curfew_deadline at, void (*fn)(void *),
                                     void *arg, const curfew_timer_opts *opts) {
  auto options = kernel::read_options(opts);
  if (!options) {
    return options.error();
  }
  if (fn == nullptr || options->period < 0 || options->slack < 0) {
    return -EINVAL;
  }
  auto target = timer::loop_from(loop);
  return target ? timer::start(**target, {at.ns}, fn, arg, *options) : target.error();
}

int curfew_timer_stop(curfew_timer timer) { return timer::stop(Handle::from(timer)); }

int curfew_timer_stop_wait(curfew_timer timer) { return timer::stop_and_wait(Handle::from(timer)); }

int curfew_timer_move(curfew_timer timer, curfew_deadline at) {
  return timer::move(Handle::from(timer), {at.ns});
}

int64_t curfew_timer_missed(curfew_timer timer) { return timer::missed(Handle::from(timer)); }

curfew_timer curfew_timer_current(void) { return timer::current_timer; }

int curfew_loop_new(curfew_loop **out) {
  if (out == nullptr) {
    return -EINVAL;
  }
  auto loop = timer::Loop::create();
  *out = reinterpret_cast<curfew_loop *>(*loop);
  return loop.error();
}

int curfew_loop_fd(const curfew_loop *loop) {
  if (loop == nullptr) {
    return -EINVAL;
  }
  const int fd = reinterpret_cast<const timer::Loop *>(loop)->fd();
  return fd < 0 ? -EBADF : fd;
}

int curfew_loop_dispatch(curfew_loop *loop) {
  return loop == nullptr ? -EINVAL : reinterpret_cast<timer::Loop *>(loop)->dispatch();
}

int curfew_loop_free(curfew_loop *loop) {
  return loop == nullptr ? 0 : reinterpret_cast<timer::Loop *>(loop)->destroy();
}

curfew_observer curfew_observe(curfew_token token, void (*fn)(void *arg, int reason), void *arg) {
  return fn == nullptr ? -EINVAL
                       : core::observe(Handle::from(token), fn, arg, timer::observer_host);
}

int curfew_token_open_gate(curfew_token token, curfew_token_gate *gate) {
  return gate == nullptr ? -EINVAL
                         : core::open_token_gate(Handle::from(token), *gate, timer::observer_host);
}
