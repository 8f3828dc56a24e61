package curfew

/*
#include "callbacks.h"
#include "operation.h"

typedef struct {
	int32_t outcome;
	int32_t reason;
	curfew_duration elapsed;
	uintptr_t value; // a key, which Go mustn't see as a pointer
} go_called;

static inline int go_work(void *key, curfew_attempt *attempt) {
	uintptr_t value = 0;
	const int code = curfewGoWork((uintptr_t)key, attempt, curfew_current(), &value);
	attempt->value = (void *)value;
	return code;
}

static inline int go_call_in_scope(const curfew_policy *policy, uintptr_t key, const char *name,
                                   uint64_t flags, go_called *out) {
	curfew_result result = {.size = sizeof result};
	const int code = curfew_call(policy, CURFEW_FOREVER, go_work, (void *)key,
	                             CURFEW_OPTS(curfew_call_opts, .key = name, .flags = flags,
	                                         .release = go_forget, .dispose = go_forget),
	                             &result);
	*out = (go_called){.outcome = result.outcome, .reason = result.reason,
	                   .elapsed = result.elapsed, .value = (uintptr_t)result.value};
	return code;
}

static inline go_result go_call(GO_CONTEXT, const curfew_policy *policy, uintptr_t key,
                                uint64_t flags, go_called *out) {
	GO_OPERATE(go_call_in_scope(policy, key, labels != NULL ? labels->name : NULL, flags, out));
}
*/
import "C"

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"
)

// A work makes one attempt. It returns the code for C, and the key of its answer.
type work func(attempt *C.curfew_attempt, scope Token) (C.int, C.uintptr_t)

type answer[T any] struct {
	value   T
	err     error
	dispose func(T)
}

func (a *answer[T]) discard() {
	if a.err == nil && a.dispose != nil {
		a.dispose(a.value)
	}
}

// CallOptions are for [CallWith].
type CallOptions[T any] struct {
	// Dispose gets each successful value that the call doesn't return, such as a connection from
	// a hedge that lost. It may run on another goroutine, after the call has returned.
	Dispose func(T)
	// Strict discards a success that comes after the deadline, and makes the call a timeout.
	Strict bool
}

// Call runs fn under a policy, and under ctx as a whole. Each attempt gets a context with ctx's
// values, which is done when the attempt is stopped or has returned. It runs on one OS thread and
// in a scope, as with [Do].
//
// The error is fn's own, or a [*StopError]. A panic in fn is raised again here, as a
// [*PanicError].
func Call[T any](ctx context.Context, policy *Policy, fn func(context.Context) (T, error)) (T, error) {
	return CallWith(ctx, policy, CallOptions[T]{}, fn)
}

// CallWith is [Call] with options.
func CallWith[T any](ctx context.Context, policy *Policy, options CallOptions[T], fn func(context.Context) (T, error)) (T, error) {
	state := &callState{values: context.WithoutCancel(ctx)}
	claimed, err := state.run(ctx, policy, options.Strict, func(ctx context.Context) (any, error) {
		value, err := fn(ctx)
		return &answer[T]{value, err, options.Dispose}, err
	})
	own, _ := claimed.(*answer[T])
	if p := state.close(); p != nil {
		if own != nil {
			own.discard()
		}
		panic(p)
	}
	if own != nil {
		return own.value, own.err
	}
	var none T
	return none, err
}

// A callState is what the attempts of one call share.
type callState struct {
	values context.Context

	mu       sync.Mutex
	returned bool
	panicked *PanicError
	stopped  map[error]error // the latest error of an attempt that was stopped, by how that was
}

// run returns the answer that the library chose, or else why there is none.
func (s *callState) run(ctx context.Context, policy *Policy, strict bool, fn func(context.Context) (any, error)) (any, error) {
	op, err := begin(ctx, "call")
	if err != nil {
		return nil, err
	}
	key := register(work(func(attempt *C.curfew_attempt, scope Token) (C.int, C.uintptr_t) {
		return s.attempt(attempt, scope, fn)
	}))
	var flags C.uint64_t
	if strict {
		flags = C.CURFEW_CALL_STRICT
	}
	var called C.go_called
	result := C.go_call(op.limit, op.labels, op.cell, policy.pointer(), key, flags, &called)
	runtime.KeepAlive(policy)
	err = op.end(&result)
	switch called.outcome {
	case C.CURFEW_OUTCOME_NONE: // the scope couldn't be opened
		callbacks.Delete(key)
		return nil, err
	case C.CURFEW_OUTCOME_OK, C.CURFEW_OUTCOME_ERROR:
		claimed, _ := callbacks.LoadAndDelete(called.value)
		return claimed, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return nil, &StopError{
		Op:     op.name,
		Reason: Reason(called.reason),
		Idle:   result.report.limit == C.CURFEW_LIMIT_IDLE,
		Hard:   called.outcome == C.CURFEW_OUTCOME_HARD_TIMEOUT,
		Used:   time.Duration(called.elapsed),
		Err:    s.stopped[Reason(called.reason).err()],
		cause:  context.Cause(ctx),
	}
}

func (s *callState) attempt(raw *C.curfew_attempt, scope Token, fn func(context.Context) (any, error)) (C.int, C.uintptr_t) {
	ctx := newContext(context.WithValue(s.values, attemptKey{}, int(raw.number)), Forever, scope)
	defer ctx.cancel()
	var made any
	var err error
	if p := catch(func() { made, err = fn(ctx) }); p != nil {
		s.notePanic(p)
		return failedForGood, 0
	}
	if err == nil {
		return 0, register(made)
	}
	if stopped := C.curfew_token_check(C.curfew_token(scope)); stopped != 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.stopped == nil {
			s.stopped = map[error]error{}
		}
		s.stopped[verdictError(stopped)] = err
		return stopped, 0
	}
	code := failed
	if advice := (*advised)(nil); errors.As(err, &advice) && advice.wait < 0 {
		code = failedForGood
	} else if advice != nil {
		raw.retry_after = C.int64_t(advice.wait)
	}
	return code, register(made)
}

func (s *callState) notePanic(p *PanicError) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.returned {
		crash(p)
	}
	if s.panicked == nil {
		s.panicked = p
	}
}

func (s *callState) close() *PanicError {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.returned = true
	return s.panicked
}

type attemptKey struct{}

// Attempt is the number, from 1, of the attempt that [Call] made ctx for; otherwise 0.
func Attempt(ctx context.Context) int {
	number, _ := ctx.Value(attemptKey{}).(int)
	return number
}

type advised struct {
	error
	wait time.Duration // negative for never
}

func (a *advised) Unwrap() error { return a.error }

// Permanent marks an error as not worth another attempt. Nil stays nil.
func Permanent(err error) error { return advise(err, -1) }

// RetryAfter marks an error with the wait before the next attempt, as a server may ask.
func RetryAfter(err error, wait time.Duration) error { return advise(err, max(wait, 1)) }

func advise(err error, wait time.Duration) error {
	if err == nil {
		return nil
	}
	return &advised{err, wait}
}
