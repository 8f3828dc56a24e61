package curfew

/*
#include "callbacks.h"
#include <curfew/curfew.h>

static inline curfew_timer go_timer_start(curfew_duration after, curfew_duration period, uintptr_t key) {
	return curfew_timer_start_with(NULL, curfew_in(after), go_run, (void *)key,
	                               CURFEW_OPTS(curfew_timer_opts, .name = "timer", .period = period));
}

static inline int go_timer_move(curfew_timer timer, curfew_duration after) {
	return curfew_timer_move(timer, curfew_in(after));
}
*/
import "C"

import "time"

// A Timer calls a function on libcurfew's clock, never early.
//
// Unlike with [time.AfterFunc], the functions of all timers run one at a time, in order, and have
// returned when [Clock.Advance] does. They must not block: start a goroutine for that.
type Timer struct {
	raw      C.curfew_timer
	key      C.uintptr_t
	periodic bool
}

// AfterFunc calls f once, after the duration.
func AfterFunc(after time.Duration, f func()) (*Timer, error) {
	var key C.uintptr_t
	key = register(func() {
		callbacks.Delete(key)
		f()
	})
	return startTimer(after, 0, key)
}

// Every calls f at every multiple of period from now, until the timer is stopped. Ticks that have
// been overtaken by the next are skipped.
func Every(period time.Duration, f func()) (*Timer, error) {
	if period <= 0 {
		return nil, failure("start timer", C.int(-C.EINVAL))
	}
	return startTimer(period, period, register(f))
}

func startTimer(after, period time.Duration, key C.uintptr_t) (*Timer, error) {
	raw := C.go_timer_start(C.int64_t(after), C.int64_t(period), key)
	if raw < 0 {
		callbacks.Delete(key)
		return nil, failure("start timer", raw)
	}
	return &Timer{raw, key, period != 0}, nil
}

// Stop ends the timer, without waiting for a call that is under way. It reports false if there is
// one, or if the timer had ended before.
func (t *Timer) Stop() bool {
	code := C.curfew_timer_stop(t.raw)
	// A one-shot function that is under way removes itself, and must still be found.
	if code != -C.EALREADY || t.periodic {
		callbacks.Delete(t.key)
	}
	return code == 0
}

// Move changes when the timer next fires. It reports false if the timer has been stopped, or has
// begun its last call: unlike a [time.Timer], it can't be started again.
func (t *Timer) Move(after time.Duration) bool {
	_, pending := callbacks.Load(t.key)
	return pending && C.go_timer_move(t.raw, C.int64_t(after)) == 0
}

// Missed is how many ticks a running periodic timer has skipped.
func (t *Timer) Missed() int64 { return int64(max(C.curfew_timer_missed(t.raw), 0)) }
