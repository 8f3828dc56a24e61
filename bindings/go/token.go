package curfew

/*
#include <curfew/curfew.h>

static inline curfew_token go_token_new(curfew_duration duration, const curfew_token *parents,
                                        size_t count) {
	return curfew_token_new(duration,
	                        CURFEW_OPTS(curfew_token_opts, .parents = parents, .parent_count = count));
}

static inline curfew_duration go_token_remaining(curfew_token token) {
	curfew_deadline deadline;
	return curfew_token_deadline(token, &deadline) == 0 ? curfew_remaining(deadline) : 0;
}

static inline int go_token_move(curfew_token token, curfew_duration duration) {
	return curfew_token_move(token, curfew_in(duration));
}
*/
import "C"

import (
	"syscall"
	"time"
	"unsafe"
)

// A Token is a curfew_token: a deadline and a one-way "stopped" flag that Go and C share. A scope
// is a token too. Any goroutine may use one, and one that has ended is harmless: it gives
// [syscall.ESTALE].
type Token int64

// NewToken makes a token that stops after timeout, or when any parent does. End it with Release.
func NewToken(timeout time.Duration, parents ...Token) (Token, error) {
	first := (*C.curfew_token)(unsafe.SliceData(parents))
	token := C.go_token_new(C.int64_t(timeout), first, C.size_t(len(parents)))
	return Token(token), failure("new token", token)
}

// Release ends a token from [NewToken], without cancelling it. It returns what Err would have.
func (t Token) Release() error { return tokenError(C.curfew_token_release(C.curfew_token(t), nil)) }

// Cancel stops the work under t. It reports whether this call decided the outcome.
func (t Token) Cancel() bool { return t.CancelFor(ReasonExplicit) == nil }

// CancelFor is Cancel with a reason, which is any but ReasonNone and ReasonTimeout. It fails with
// [syscall.EALREADY] if t had stopped before.
func (t Token) CancelFor(reason Reason) error {
	return failure("cancel", C.curfew_cancel(C.curfew_token(t), reason.raw()))
}

// Err is nil while t is live, and then [context.DeadlineExceeded] or [context.Canceled].
func (t Token) Err() error { return tokenError(C.curfew_token_check(C.curfew_token(t))) }

func tokenError(code C.int) error {
	if errno := syscall.Errno(-code); errno == syscall.ETIMEDOUT || errno == syscall.ECANCELED {
		return verdictError(code)
	}
	return failure("token", code)
}

// Reason tells why t stopped. It is ReasonNone while t is live, and once it has ended.
func (t Token) Reason() Reason { return Reason(max(C.curfew_token_reason(C.curfew_token(t)), 0)) }

// Remaining is the time that t has left: [Forever] with no deadline, and 0 once it has stopped.
func (t Token) Remaining() time.Duration {
	return time.Duration(C.go_token_remaining(C.curfew_token(t)))
}

// Move moves t's own deadline to timeout from now. It reports false if t has stopped already.
func (t Token) Move(timeout time.Duration) bool {
	return C.go_token_move(C.curfew_token(t), C.int64_t(timeout)) == 0
}
