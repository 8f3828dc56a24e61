package curfew

// #include "callbacks.h"
import "C"

import (
	"context"
	"time"
)

// An answered is an answer of any type.
type answered interface {
	discard()
	isFailure(judge func(error) bool) bool
}

// An answer is what one attempt returned.
type answer[T any] struct {
	value   T
	err     error
	dispose func(T)
	call    *call
}

func (a *answer[T]) discard() {
	if a.err == nil && a.dispose != nil {
		a.call.guard(func() { a.dispose(a.value) })
	}
}

func (a *answer[T]) isFailure(judge func(error) bool) bool {
	failed := true
	a.call.guard(func() { failed = judge(a.err) })
	return failed
}

// unpack gives what the function returned; or if there is no answer, the reason.
func unpack[T any](claimed answered, reason error) (value T, err error) {
	if own, ok := claimed.(*answer[T]); ok {
		return own.value, own.err
	}
	return value, reason
}

// A Threading tells whether the attempts of a [Call] keep to an OS thread.
type Threading int

const (
	// ThreadingScoped, the default, runs each attempt on one OS thread and in a scope, as [Do] does.
	ThreadingScoped Threading = iota
	// ThreadingPlain runs each attempt as any other Go code. It obeys its context, and reaches C
	// code through [Do].
	ThreadingPlain
)

// CallOptions are for [CallWith].
type CallOptions[T any] struct {
	// Dispose gets each successful value that the call doesn't return, such as a connection from
	// a hedge that lost. It may hold the caller up, or run on another goroutine after the call has returned.
	Dispose func(T)
	// Strict discards a success that comes after the deadline, and makes the call a timeout.
	Strict bool
	// Watch gets, on a goroutine of its own, the eventual result of each attempt that the call
	// leaves behind. That value is then Watch's, not Dispose's.
	Watch func(T, error)
	// Report is filled in when the call returns.
	Report    *Report
	Threading Threading
}

// Call runs fn under a policy, and under ctx as a whole. Each attempt gets a context with ctx's
// values, which is done when the attempt is stopped or has returned. It runs on the caller's
// goroutine, or on a new one under a policy that can leave it behind, on one OS thread and in a
// scope, as with [Do]. See [Threading] for the alternative.
//
// The error is fn's own, a [*StopError], or one that matches [ErrNotStarted]. A panic in fn is
// raised again here, as a [*PanicError].
func Call[T any](ctx context.Context, policy *Policy, fn func(context.Context) (T, error)) (T, error) {
	return CallWith(ctx, policy, CallOptions[T]{}, fn)
}

// CallWith is [Call] with options.
func CallWith[T any](ctx context.Context, policy *Policy, options CallOptions[T], fn func(context.Context) (T, error)) (T, error) {
	dispose, watch := options.Dispose, options.Watch
	c := &call{ctx: ctx, labels: labelsOf(ctx)}
	c.fn = func(ctx context.Context) (answered, error) {
		value, err := fn(ctx)
		return &answer[T]{value, err, dispose, c}, err
	}
	if watch != nil {
		c.watch = func(claimed answered, reason error) { watch(unpack[T](claimed, reason)) }
	}
	scoped := options.Threading != ThreadingPlain
	ending, err := c.run(policy, options.Strict, scoped)
	var claimed answered
	if err == nil {
		claimed, err = c.claim(&ending)
	}
	if p := c.close(); p != nil {
		if claimed != nil {
			claimed.discard()
		}
		panic(p)
	}
	if options.Report != nil {
		*options.Report = reportOf(&ending)
	}
	return unpack[T](claimed, err)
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
