package curfew_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

func TestADeadlineStopsAnOperationAndNeverEarly(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		start := time.Now()
		ctx, cancel := withTimeout(background, short)
		defer cancel()
		wantError(t, curfew.Sleep(ctx, long), context.DeadlineExceeded)
		deadline, _ := ctx.Deadline()
		want(t, time.Since(start) >= short && deadline.Sub(start) >= short && deadline.Sub(start) < long, true)
		receive(t, ctx.Done())
		want(t, ctx.Err(), context.DeadlineExceeded)
		wantError(t, curfew.Sleep(ctx, 0), context.DeadlineExceeded)
		cancel()
		wantError(t, curfew.Sleep(ctx, 0), context.DeadlineExceeded)
	})
}

func TestCancellingReturns200BlockedReads(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		const readers = 200
		clock := freeze(t) // only so as to know when they are all blocked
		results := make(chan error)
		var cancels []context.CancelFunc
		for range readers {
			fd, _ := socketPair(t)
			ctx, cancel := withTimeout(background, 2*long)
			cancels = append(cancels, cancel)
			go func() {
				_, err := curfew.Read(ctx, fd, make([]byte, 1))
				results <- err
			}()
		}
		want(t, clock.AwaitBlocked(readers), nil)
		for _, cancel := range cancels {
			cancel()
		}
		for range readers {
			wantError(t, receive(t, results), context.Canceled)
		}
	})
}

func TestACancelIsNeverMissedHoweverItRacesWithTheStart(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		for range 300 {
			ctx, cancel := withTimeout(background, long)
			go cancel()
			wantError(t, curfew.Sleep(ctx, curfew.Forever), context.Canceled)
		}
	})
}

func TestAGoCancelShowsAtOnceAndKeepsItsCause(t *testing.T) {
	cause := errors.New("shutting down")
	root, cancel := context.WithCancelCause(background)
	outer, releaseOuter := curfew.WithTimeout(root, long)
	defer releaseOuter()
	inner, releaseInner := curfew.WithTimeout(outer, long)
	defer releaseInner()
	cancel(cause)
	err := curfew.Sleep(inner, 0)
	wantError(t, err, context.Canceled)
	wantError(t, err, cause)
	want(t, outer.Err(), context.Canceled)
}

func TestWithoutCancelDetachesFromATokenEvenWithTheSameDeadline(t *testing.T) {
	ctx, cancel := curfew.WithTimeout(background, long)
	deadline, _ := ctx.Deadline()
	detached, release := context.WithDeadline(context.WithoutCancel(ctx), deadline)
	defer release()
	cancel()
	want(t, curfew.Sleep(detached, time.Millisecond), nil)
	want(t, curfew.Sleep(context.WithoutCancel(ctx), time.Millisecond), nil)
}

func TestATokenStopsAContextAndNotTheOtherWayRound(t *testing.T) {
	token := must(curfew.NewToken(curfew.Forever))
	_, cancel := curfew.WithToken(background, token)
	cancel()
	want(t, token.Err(), nil)
	want(t, token.Remaining(), curfew.Forever)

	ctx, cancel := curfew.WithToken(background, token)
	defer cancel()
	child, cancelChild := context.WithCancel(ctx)
	defer cancelChild()
	want(t, token.Move(short), true)
	receive(t, child.Done())
	want(t, child.Err(), context.DeadlineExceeded)
	want(t, token.Cancel(), false)
	want(t, token.Release(), context.DeadlineExceeded)

	wantError(t, token.Err(), syscall.ESTALE)
	ctx, cancel = curfew.WithToken(background, token)
	defer cancel()
	want(t, ctx.Err(), context.Canceled)
}

func TestAContextStopsItsToken(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, long)
		token, release := curfew.TokenOf(ctx)
		defer release()
		want(t, token.Remaining() > 0 && token.Remaining() < 2*long, true)
		cancel()
		for start := time.Now(); token.Err() == nil && time.Since(start) < long; {
			time.Sleep(time.Millisecond)
		}
		want(t, token.Reason(), curfew.ReasonExplicit)

		receive(t, ctx.Done())
		late, releaseLate := curfew.TokenOf(ctx)
		defer releaseLate()
		want(t, late.Err(), context.Canceled)
	})
}

func TestAReasonReachesTheError(t *testing.T) {
	parent := must(curfew.NewToken(long))
	defer parent.Release()
	token := must(curfew.NewToken(long, parent))
	defer token.Release()
	wantError(t, parent.CancelFor(curfew.ReasonTimeout), syscall.EINVAL)
	want(t, parent.CancelFor(curfew.ReasonUser+1), nil)
	ctx, cancel := curfew.WithToken(background, token)
	defer cancel()
	var stop *curfew.StopError
	want(t, errors.As(curfew.Sleep(ctx, long), &stop) && stop.Reason == curfew.ReasonUser+1, true)
}

func TestAScopeFollowsItsGoroutineAndNoOther(t *testing.T) {
	var group sync.WaitGroup
	for range 32 {
		group.Add(1)
		go func() {
			defer group.Done()
			for range 50 {
				ctx, cancel := context.WithCancel(background)
				err := curfew.Do(ctx, func() error {
					scope := curfew.Current()
					runtime.Gosched()
					time.Sleep(time.Microsecond)
					want(t, scope > 0 && scope == curfew.Current() && scope.Err() == nil, true)
					scope.Cancel()
					want(t, curfew.Sleep(background, 0), nil) // obeys its own context only
					return scope.Err()
				})
				cancel()
				wantError(t, err, context.Canceled)
				runtime.Gosched()
				want(t, curfew.Current(), 0)
			}
		}()
	}
	group.Wait()
}

func TestDoKeepsBothErrorsAndALateSuccess(t *testing.T) {
	foreign := errors.New("connection lost")
	want(t, curfew.Do(within(t, long), func() error { return foreign }), foreign)
	for _, returned := range []error{foreign, nil} {
		err := curfew.Do(background, func() error {
			curfew.Current().Move(0)
			return returned
		})
		wantError(t, err, returned)
		want(t, errors.Is(err, context.DeadlineExceeded), returned != nil)
	}
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, 0)
		defer cancel()
		wantError(t, curfew.Do(ctx, func() error { panic("called") }), context.DeadlineExceeded)
	})
}

func TestAPanicInDoLeavesTheScope(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer func() {
		want(t, recover(), any("boom"))
		want(t, curfew.Current(), 0)
	}()
	curfew.Do(background, func() error { panic("boom") })
}

func TestAnOperationIsOneCgoCall(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, long)
		defer cancel()
		ours, theirs := socketPair(t)
		buffer := make([]byte, 1)
		ctx.Done()
		// Finalizers and the timers of earlier tests make calls too.
		fewest := int64(100)
		for range 10 {
			before := runtime.NumCgoCall()
			must(curfew.Write(ctx, theirs, buffer))
			must(curfew.Read(ctx, ours, buffer))
			fewest = min(fewest, runtime.NumCgoCall()-before)
		}
		want(t, fewest, 2)
	})
}

func TestErrStopsCallingCAndStillShowsEachEndAtOnce(t *testing.T) {
	ends := map[string]struct {
		end  func(*testing.T, curfew.Token, context.CancelFunc)
		want error
	}{
		"C cancels":  {func(_ *testing.T, token curfew.Token, _ context.CancelFunc) { token.Cancel() }, context.Canceled},
		"Go cancels": {func(_ *testing.T, _ curfew.Token, cancel context.CancelFunc) { cancel() }, context.Canceled},
		"C moves":    {func(_ *testing.T, token curfew.Token, _ context.CancelFunc) { token.Move(0) }, context.DeadlineExceeded},
		"time jumps": {func(t *testing.T, _ curfew.Token, _ context.CancelFunc) {
			want(t, freeze(t).Advance(long), nil)
		}, context.DeadlineExceeded},
	}
	for name, each := range ends {
		t.Run(name, func(t *testing.T) {
			token := must(curfew.NewToken(long))
			defer token.Release()
			parent, cancelParent := context.WithCancel(background)
			defer cancelParent()
			ctx, cancel := curfew.WithToken(parent, token)
			defer cancel()
			before := runtime.NumCgoCall()
			for range 10000 {
				want(t, ctx.Err(), nil)
			}
			want(t, runtime.NumCgoCall()-before < 1000, true)
			each.end(t, token, cancelParent)
			want(t, ctx.Err(), each.want)
		})
	}
}
