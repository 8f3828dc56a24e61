package curfew

/*
#include <curfew/curfew.h>

// The codes of work that failed. They are no errnos, so the library's own stand out.
enum { GO_FAILED = -1000001, GO_FAILED_FOR_GOOD = -1000002 };

static inline int go_retryable(void *context, const curfew_result *failure) {
	(void)context;
	return failure->code != GO_FAILED_FOR_GOOD;
}

static inline int go_policy_timeout(curfew_duration budget, int walk_away, uint32_t threads,
                                    curfew_policy *inner, curfew_policy **out) {
	const char *strategy = walk_away ? CURFEW_WALK_AWAY : CURFEW_COOPERATIVE;
	return curfew_policy_timeout(
		budget, CURFEW_OPTS(curfew_timeout_opts, .strategy = strategy, .inner = inner, .threads = threads), out);
}

static inline int go_policy_retry(curfew_retry_opts options, curfew_policy **out) {
	options.retryable = go_retryable;
	return curfew_policy_retry(&options, out);
}

static inline int go_policy_hedged(curfew_hedge_opts options, curfew_policy **out) {
	options.retryable = go_retryable;
	return curfew_policy_hedged(&options, out);
}
*/
import "C"

import (
	"math"
	"runtime"
	"slices"
	"time"
)

const (
	failed        C.int = C.GO_FAILED
	failedForGood C.int = C.GO_FAILED_FOR_GOOD
)

// A Policy tells [Call] how to limit, retry or hedge a function. Any number of goroutines may use
// it at once. Each wraps an inner policy, or with nil, the function itself.
//
// Making one fails with [syscall.EINVAL] for a value out of range. Using [Retry], [Hedge] or
// [TwoPhase] declares that the function can safely run twice.
type Policy struct {
	raw *C.curfew_policy
	_   [16]byte // anything smaller shares a block with other objects, which hold its finalizer back
}

func (p *Policy) pointer() *C.curfew_policy {
	if p == nil {
		return nil
	}
	return p.raw
}

// newPolicy refuses any of `unsigned` that is negative, which C couldn't tell.
func newPolicy(inner *Policy, make func(out **C.curfew_policy) C.int, unsigned ...int) (*Policy, error) {
	defer runtime.KeepAlive(inner)
	if slices.ContainsFunc(unsigned, func(n int) bool { return n < 0 }) {
		return nil, failure("make policy", C.int(-C.EINVAL))
	}
	p := new(Policy)
	if err := failure("make policy", make(&p.raw)); err != nil {
		return nil, err
	}
	runtime.SetFinalizer(p, func(p *Policy) { C.curfew_policy_free(p.raw) })
	return p, nil
}

// count keeps a number that is out of range from wrapping into it.
func count(n int) C.int32_t { return C.int32_t(min(max(n, -1), math.MaxInt32)) }

// Timeout gives each use a budget, and waits for the function to notice that its context is done.
func Timeout(budget time.Duration, inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.go_policy_timeout(C.int64_t(budget), 0, 0, inner.pointer(), out)
	})
}

// WalkAway gives each use a budget, and returns on time whatever the function does. Unlike bare
// goroutines, those that it leaves behind don't pile up: while 64 of this policy's are still
// running, the next call waits, and is refused with [ErrNoThread] if its time runs out.
func WalkAway(budget time.Duration, inner *Policy) (*Policy, error) {
	return WalkAwayWith(budget, WalkAwayOptions{}, inner)
}

// WalkAwayOptions are for [WalkAwayWith].
type WalkAwayOptions struct {
	// Threads, if set, is the most attempts that run at a time, whether left behind or not.
	Threads int
}

// WalkAwayWith is [WalkAway] with options.
func WalkAwayWith(budget time.Duration, options WalkAwayOptions, inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.go_policy_timeout(C.int64_t(budget), 1, C.uint32_t(count(options.Threads)), inner.pointer(), out)
	}, options.Threads)
}

// A Backoff gives the wait before retry n, from 1.
type Backoff int32

const (
	BackoffConstant    Backoff = C.CURFEW_BACKOFF_CONSTANT    // Delay
	BackoffLinear      Backoff = C.CURFEW_BACKOFF_LINEAR      // Delay * n
	BackoffExponential Backoff = C.CURFEW_BACKOFF_EXPONENTIAL // Delay * Multiplier^(n-1)
)

// Retry tries again after a timeout of the inner policy, or an error that isn't [Permanent]. A wait
// that can't end before the deadline isn't begun.
type Retry struct {
	Attempts       int // the most, counting the first: 4 by default
	Backoff        Backoff
	Delay          time.Duration // 2 s by default, none if negative
	MaxDelay       time.Duration // no cap by default
	Multiplier     float64       // 2 by default
	Jitter         float64       // 0 to 1: each wait varies at random by up to this share either way
	ThrottleTokens float64       // the size of gRPC's throttle bucket; off by default
	ThrottleRatio  float64       // what a success adds to it: 0.1 by default
}

// Around makes the policy.
func (r Retry) Around(inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.go_policy_retry(C.curfew_retry_opts{
			size:            C.sizeof_curfew_retry_opts,
			inner:           inner.pointer(),
			flags:           C.CURFEW_POLICY_IDEMPOTENT,
			attempts:        count(r.Attempts),
			backoff:         C.int32_t(r.Backoff),
			delay:           C.int64_t(r.Delay),
			max_delay:       C.int64_t(r.MaxDelay),
			multiplier:      C.double(r.Multiplier),
			jitter:          C.double(r.Jitter),
			throttle_tokens: C.double(r.ThrottleTokens),
			throttle_ratio:  C.double(r.ThrottleRatio),
		}, out)
	})
}

// Hedge starts further attempts while the first is slow, and at once after a failure. The first
// success wins; the others are cancelled and not waited for.
type Hedge struct {
	Attempts  int           // the most, counting the first: 2 by default
	Delay     time.Duration // from one to the next: 2 s by default, none if negative
	Quantile  float64       // if set, after 20 calls the delay is this quantile of the last 1,000
	ExtraLoad float64       // how many extra attempts each call earns: 0.1 by default
	Burst     float64       // how many can be saved up: 10 by default
	Threads   int           // as in WalkAwayOptions; without it, 256 may be left behind
}

// Around makes the policy.
func (h Hedge) Around(inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.go_policy_hedged(C.curfew_hedge_opts{
			size:       C.sizeof_curfew_hedge_opts,
			inner:      inner.pointer(),
			flags:      C.CURFEW_POLICY_IDEMPOTENT,
			attempts:   count(h.Attempts),
			delay:      C.int64_t(h.Delay),
			quantile:   C.double(h.Quantile),
			extra_load: C.double(h.ExtraLoad),
			burst:      C.double(h.Burst),
			threads:    C.uint32_t(count(h.Threads)),
		}, out)
	}, h.Threads)
}

// TwoPhase gives the function SoftBudget to finish, and Grace to stop. If it is still running then,
// it is abandoned and run again under the inner policy, which is required, for HardBudget.
type TwoPhase struct {
	SoftBudget time.Duration
	Grace      time.Duration // 500 ms by default, none if negative
	HardBudget time.Duration // 1 s by default
	Threads    int           // for the first phase, as in Hedge
}

// Around makes the policy.
func (t TwoPhase) Around(inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.curfew_policy_two_phase(C.int64_t(t.SoftBudget), &C.curfew_two_phase_opts{
			size:        C.sizeof_curfew_two_phase_opts,
			hard:        inner.pointer(),
			flags:       C.CURFEW_POLICY_IDEMPOTENT,
			grace:       C.int64_t(t.Grace),
			hard_budget: C.int64_t(t.HardBudget),
			threads:     C.uint64_t(count(t.Threads)),
		}, out)
	}, t.Threads)
}

// Adaptive gives each use a budget learnt from the uses before it.
type Adaptive struct {
	Multiplier float64       // the budget is this times the estimate: 1.5 by default
	Floor      time.Duration // 25 ms by default
	Ceiling    time.Duration // also the first budget: 30 s by default
	Quantile   float64       // of the latest samples: 0.99 by default
	Window     int           // how many samples are kept: 200 by default
	MinSamples int           // the budget is Ceiling until there are this many: 20 by default
}

// Around makes the policy.
func (a Adaptive) Around(inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.curfew_policy_adaptive(&C.curfew_adaptive_opts{
			size:        C.sizeof_curfew_adaptive_opts,
			inner:       inner.pointer(),
			multiplier:  C.double(a.Multiplier),
			floor:       C.int64_t(a.Floor),
			ceiling:     C.int64_t(a.Ceiling),
			quantile:    C.double(a.Quantile),
			window:      C.uint64_t(a.Window),
			min_samples: C.uint64_t(a.MinSamples),
		}, out)
	})
}

// AdaptiveBudget is the budget that a policy from [Adaptive] would give now. For any other kind it
// fails with [syscall.EINVAL].
func (p *Policy) AdaptiveBudget() (time.Duration, error) {
	defer runtime.KeepAlive(p)
	budget := C.curfew_adaptive_budget(p.pointer(), nil)
	return time.Duration(max(budget, 0)), failure("adaptive budget", budget)
}
