package curfew

/*
#include "callbacks.h"
#include <curfew/composer.h>

static inline int go_is_failure(void *key, const curfew_result *error) {
	return curfewGoIsFailure((uintptr_t)key, (uintptr_t)error->value);
}

static inline void go_breaker_changed(void *key, int from, int to) {
	curfewGoBreakerChanged((uintptr_t)key, from, to);
}

static inline int go_policy_breaker(curfew_breaker_opts options, uintptr_t key, curfew_policy **out) {
	options.is_failure = go_is_failure;
	options.on_change = go_breaker_changed;
	options.context = (void *)key;
	options.release = go_forget;
	return curfew_policy_breaker(&options, out);
}
*/
import "C"

import (
	"runtime"
	"time"
)

// A BreakerState tells what a [Breaker] does with a call.
type BreakerState int

const (
	BreakerClosed   BreakerState = C.CURFEW_BREAKER_CLOSED    // lets it through, and counts it
	BreakerOpen     BreakerState = C.CURFEW_BREAKER_OPEN      // refuses it
	BreakerHalfOpen BreakerState = C.CURFEW_BREAKER_HALF_OPEN // lets it through only as one of a few probes
)

func (s BreakerState) String() string {
	switch s {
	case BreakerClosed:
		return "closed"
	case BreakerOpen:
		return "open"
	case BreakerHalfOpen:
		return "half_open"
	}
	return "unknown"
}

// Breaker is a circuit breaker: while too many calls fail, it refuses the next ones at once, with
// [ErrBreakerOpen]. Work that outlasts any limit counts as a timeout. A cancel isn't counted.
type Breaker struct {
	FailureRatio float64       // the share of errors and timeouts that opens it: 0.5 by default, never if negative
	TimeoutRatio float64       // the share of timeouts alone that does: never by default
	Window       time.Duration // over which calls are counted: 30 s by default
	MinCalls     int           // it stays closed with fewer in the window: 20 by default
	OpenFor      time.Duration // from opening to the first probe: 5 s by default
	Probes       int           // this many successes close it, and one failure opens it: 1 by default

	// IsFailure tells whether an error is the dependency's fault; if not, it counts as a success.
	// Without it, all are.
	IsFailure func(error) bool
	// OnChange hears of the changes of state, one at a time and in order, and holds a call up
	// meanwhile. A panic in it ends the program.
	OnChange func(from, to BreakerState)
}

// Around makes the policy.
func (b Breaker) Around(inner *Policy) (*Policy, error) {
	key := register(&b)
	policy, err := newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.go_policy_breaker(C.curfew_breaker_opts{
			size:          C.sizeof_curfew_breaker_opts,
			inner:         inner.pointer(),
			failure_ratio: C.double(b.FailureRatio),
			timeout_ratio: C.double(b.TimeoutRatio),
			window:        C.int64_t(b.Window),
			open_for:      C.int64_t(b.OpenFor),
			min_calls:     C.uint32_t(count(b.MinCalls)),
			probes:        C.uint32_t(count(b.Probes)),
		}, key, out)
	}, b.MinCalls, b.Probes)
	if err != nil {
		callbacks.Delete(key)
	}
	return policy, err
}

// BreakerCounts is what a [Breaker] knows.
type BreakerCounts struct {
	State    BreakerState // an open one becomes half open only when a call comes
	Calls    uint64       // in the window
	Failures uint64       // timeouts included
	Timeouts uint64
	Refused  uint64        // since the policy was made
	OpenFor  time.Duration // if it is open, the time until it lets a probe through
}

// BreakerCounts is for a policy from [Breaker]. For any other kind it fails with [syscall.EINVAL].
func (p *Policy) BreakerCounts() (BreakerCounts, error) {
	defer runtime.KeepAlive(p)
	raw := C.curfew_breaker_counts{size: C.sizeof_curfew_breaker_counts}
	err := failure("count breaker", C.curfew_breaker_count(p.pointer(), &raw))
	return BreakerCounts{
		State:    BreakerState(raw.state),
		Calls:    uint64(raw.calls),
		Failures: uint64(raw.failures),
		Timeouts: uint64(raw.timeouts),
		Refused:  uint64(raw.refused),
		OpenFor:  time.Duration(raw.open_for),
	}, err
}
