package curfew

// #include "callbacks.h"
import "C"

import (
	"errors"
	"time"
)

// A Report tells how a [CallWith] or a [DoReport] went.
type Report struct {
	// Late tells that the function returned after its deadline, or after a cancel, so that what it
	// returned may be unfinished.
	Late      bool
	Attempts  int // how many were started
	Elapsed   time.Duration
	Abandoned bool     // some attempt was left behind
	Refused   error    // why the last attempt never began, or nil; it matches ErrNotStarted
	RetryEnd  RetryEnd // why the outermost Retry gave up
}

func reportOf(ending *C.go_ending) Report {
	return Report{
		Late:      ending.flags&C.CURFEW_RESULT_LATE != 0,
		Attempts:  int(ending.attempts),
		Elapsed:   time.Duration(ending.elapsed),
		Abandoned: ending.flags&C.CURFEW_RESULT_ABANDONED != 0,
		Refused:   refusalOf(ending),
		RetryEnd:  RetryEnd(ending.retry_end),
	}
}

// A RetryEnd tells why a [Retry] gave up.
type RetryEnd int

const (
	RetryNone         RetryEnd = C.CURFEW_RETRY_NONE          // there is none, or an attempt succeeded
	RetryExhausted    RetryEnd = C.CURFEW_RETRY_EXHAUSTED     // it has made all its attempts
	RetryNoTime       RetryEnd = C.CURFEW_RETRY_NO_TIME       // the deadline had come, or would have during the back-off
	RetryThrottled    RetryEnd = C.CURFEW_RETRY_THROTTLED     // the throttle's bucket is half empty
	RetryNotRetryable RetryEnd = C.CURFEW_RETRY_NOT_RETRYABLE // the error was Permanent
	RetryCancelled    RetryEnd = C.CURFEW_RETRY_CANCELLED
)

func (r RetryEnd) String() string { return C.GoString(C.curfew_retry_end_name(C.int(count(int(r))))) }

// ErrNotStarted matches the error of a call whose last attempt never began. So does one of the
// others, which tells why. If the call was stopped meanwhile, the error is a [*StopError].
var (
	ErrNotStarted     = errors.New("not started")
	ErrAlreadyStopped = error(&notStarted{"it was out of time or cancelled already"})
	ErrNoThread       = error(&notStarted{"the policy had as many attempts running as it allows"})
	ErrBreakerOpen    = error(&notStarted{"the circuit breaker is open"})
	ErrBulkheadFull   = error(&notStarted{"the bulkhead is full"})
)

type notStarted struct{ why string }

func (e *notStarted) Error() string { return "not started: " + e.why }
func (e *notStarted) Unwrap() error { return ErrNotStarted }

func refusalOf(ending *C.go_ending) error {
	switch ending.refusal {
	case C.CURFEW_REFUSAL_NONE:
		return nil
	case C.CURFEW_REFUSAL_STOPPED:
		return ErrAlreadyStopped
	case C.CURFEW_REFUSAL_NO_THREAD:
		return ErrNoThread
	case C.CURFEW_REFUSAL_BREAKER_OPEN:
		return ErrBreakerOpen
	case C.CURFEW_REFUSAL_BULKHEAD_FULL:
		return ErrBulkheadFull
	}
	return ErrNotStarted
}

// AbandonedCounts tells how many attempts this process has walked away from, hedges that lost
// included, and how many of those haven't ended.
func AbandonedCounts() (total, running uint64) {
	counts := C.curfew_abandoned_counts{size: C.sizeof_curfew_abandoned_counts}
	C.curfew_abandoned_count(&counts)
	return uint64(counts.total), uint64(counts.running)
}
