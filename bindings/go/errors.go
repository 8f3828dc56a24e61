package curfew

// #include <curfew/token.h>
import "C"

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"
)

// A Reason tells why something was stopped.
type Reason int

const (
	ReasonNone              Reason = C.CURFEW_REASON_NONE
	ReasonTimeout           Reason = C.CURFEW_REASON_TIMEOUT
	ReasonExplicit          Reason = C.CURFEW_REASON_EXPLICIT
	ReasonSiblingFailed     Reason = C.CURFEW_REASON_SIBLING_FAILED
	ReasonNurseryExited     Reason = C.CURFEW_REASON_NURSERY_EXITED
	ReasonResourceExhausted Reason = C.CURFEW_REASON_RESOURCE_EXHAUSTED
	ReasonUser              Reason = C.CURFEW_REASON_USER // from here to 65535, the meaning is yours
)

func (r Reason) String() string { return C.GoString(C.curfew_reason_name(r.raw())) }

// raw keeps a number that is out of range from wrapping into it.
func (r Reason) raw() C.int { return C.int(min(max(r, -1), C.CURFEW_REASON_MAX+1)) }

func (r Reason) err() error {
	switch r {
	case ReasonNone:
		return nil
	case ReasonTimeout:
		return context.DeadlineExceeded
	}
	return context.Canceled
}

// A StopError tells that an operation was stopped. It matches [context.DeadlineExceeded] or
// [context.Canceled], and also the context's [context.Cause].
type StopError struct {
	Op      string
	Reason  Reason
	Idle    bool          // the limit that ran out was that of [WithIdle]
	Hard    bool          // the second phase of a [TwoPhase] policy ran out too
	Used    time.Duration // since the start of whatever ran out or was cancelled, if known
	Err     error         // what the stopped function returned, for [Do] and [Call]
	Refused error         // why the function never began, if that is so; see [ErrNotStarted]
	cause   error
}

func (e *StopError) Error() string {
	text := fmt.Sprintf("curfew: %s: %v", e.Op, e.Reason.err())
	if e.Idle {
		text += " (idle)"
	}
	for _, detail := range e.Unwrap()[1:] {
		text += ": " + detail.Error()
	}
	return text
}

func (e *StopError) Unwrap() []error {
	errs := []error{e.Reason.err()}
	for _, detail := range []error{e.cause, e.Refused, e.Err} {
		if detail != nil && detail != context.Canceled && detail != context.DeadlineExceeded {
			errs = append(errs, detail)
		}
	}
	return errs
}

// Timeout reports whether a limit ran out, as [net.Error] asks.
func (e *StopError) Timeout() bool { return e.Reason == ReasonTimeout }

// Temporary completes [net.Error]. Stopped stays stopped.
func (e *StopError) Temporary() bool { return false }

// doneError is for a context that is done.
func doneError(ctx context.Context, op string) *StopError {
	reason := ReasonExplicit
	if ctx.Err() == context.DeadlineExceeded {
		reason = ReasonTimeout
	}
	return &StopError{Op: op, Reason: reason, cause: context.Cause(ctx)}
}

func reportError(ctx context.Context, op string, report *C.curfew_report) *StopError {
	return &StopError{
		Op:     op,
		Reason: Reason(report.reason),
		Idle:   report.limit == C.CURFEW_LIMIT_IDLE,
		Used:   time.Duration(report.used),
		cause:  causeOfStop(ctx, Reason(report.reason)),
	}
}

// failure is the error for a negative result, and otherwise nil.
func failure[Code C.int | C.int64_t](op string, code Code) error {
	if code >= 0 {
		return nil
	}
	return os.NewSyscallError("curfew: "+op, syscall.Errno(-code))
}
