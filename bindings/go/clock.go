package curfew

/*
#include "callbacks.h"
#include "operation.h"

static inline void go_pending(void *arg, const char *name, curfew_deadline at) {
	(void)arg;
	(void)at;
	curfewGoPending((char *)name);
}

static inline void go_stalled(void *arg, const char *what) {
	(void)arg;
	curfewGoStalled((char *)what);
}

// After a failure, `problem` has the library's account of it.
static inline int go_explained(int result, char *problem, size_t size) {
	if (result == -EDEADLK || result == -EINVAL) {
		curfew_clock_problem(problem, size);
	}
	go_step_out();
	return result;
}

static inline int go_freeze(uint64_t flags, struct timespec *wall, curfew_duration watchdog) {
	return curfew_clock_freeze(CURFEW_OPTS(curfew_clock_opts, .flags = flags, .wall = wall,
	                                       .watchdog = watchdog, .on_pending = go_pending,
	                                       .on_stall = flags != 0 ? go_stalled : NULL));
}

static inline int go_advance(curfew_duration duration, char *problem, size_t size) {
	return go_explained(curfew_clock_advance(duration), problem, size);
}

static inline int go_advance_to_next(char *problem, size_t size) {
	return go_explained(curfew_clock_advance_to_next(), problem, size);
}

static inline int go_await_blocked(int threads, char *problem, size_t size) {
	return go_explained(curfew_clock_await_blocked(threads), problem, size);
}
*/
import "C"

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"syscall"
	"time"
)

// ClockOptions are for [Freeze] and [Simulate].
type ClockOptions struct {
	Wall     time.Time     // where the wall clock starts; by default, where it is
	Watchdog time.Duration // how much real time may pass with time unable to move: 5 s by default
}

// A Clock is libcurfew's clock while it is frozen, for tests. It applies to the whole process, in
// Go and C alike, but not to the time package or to the standard library's contexts.
type Clock struct{}

// Wall is libcurfew's wall clock, which is the real one unless it is frozen.
func Wall() time.Time {
	now := C.curfew_clock_wall()
	return time.Unix(int64(now.tv_sec), int64(now.tv_nsec))
}

// Freeze stops time until Thaw. It then moves only as told.
func Freeze(options ClockOptions) (*Clock, error) { return freeze(0, options) }

func freeze(flags C.uint64_t, options ClockOptions) (*Clock, error) {
	var wall *C.struct_timespec
	if at := options.Wall; !at.IsZero() {
		wall = &C.struct_timespec{tv_sec: C.time_t(at.Unix()), tv_nsec: C.long(at.Nanosecond())}
	}
	if err := failure("freeze", C.go_freeze(flags, wall, C.int64_t(options.Watchdog))); err != nil {
		return nil, err
	}
	return new(Clock), nil
}

// Simulate runs fn on a frozen clock that jumps to the next timer whenever fn is blocked in
// libcurfew, so that hours of back-off take no time. Time doesn't wait for other goroutines.
// A wait on a channel, even a context's, holds time still: after the watchdog's time, package log
// is told so.
func Simulate(options ClockOptions, fn func()) error {
	return Do(context.Background(), func() (err error) {
		clock, err := freeze(C.CURFEW_CLOCK_AUTO, options)
		if err != nil {
			return err
		}
		defer func() { _, err = clock.Thaw() }()
		fn()
		return nil
	})
}

func explained(op string, call func(problem *C.char, size C.size_t) C.int) error {
	var problem [1024]C.char
	err := failure(op, call(&problem[0], C.size_t(len(problem))))
	if problem[0] != 0 {
		return fmt.Errorf("%w: %s", err, textIn(problem[:]))
	}
	return err
}

// Advance moves time on, running each timer and waking each wait at its own deadline, in order.
// Time waits for a goroutine that it wakes only if that is inside [Do] or [Call].
func (*Clock) Advance(duration time.Duration) error {
	return explained("advance", func(problem *C.char, size C.size_t) C.int {
		return C.go_advance(C.int64_t(duration), problem, size)
	})
}

// AdvanceToNext moves time exactly as far as the next timer or wait, and reports whether there
// was one.
func (*Clock) AdvanceToNext() (bool, error) {
	err := explained("advance", func(problem *C.char, size C.size_t) C.int {
		return C.go_advance_to_next(problem, size)
	})
	if errors.Is(err, syscall.ENOENT) {
		return false, nil
	}
	return err == nil, err
}

// AwaitBlocked waits until at least n goroutines or threads are blocked in libcurfew.
func (*Clock) AwaitBlocked(n int) error {
	return explained("await blocked", func(problem *C.char, size C.size_t) C.int {
		return C.go_await_blocked(C.int(min(n, math.MaxInt32)), problem, size)
	})
}

var (
	thawing sync.Mutex
	pending []string // filled in by C during a thaw
)

// Thaw goes back to the real clock, and names what was still waiting for its time. Those timers
// never run, and those waits are cancelled.
func (*Clock) Thaw() ([]string, error) {
	thawing.Lock()
	defer thawing.Unlock()
	pending = nil
	err := failure("thaw", C.curfew_clock_thaw())
	return pending, err
}
