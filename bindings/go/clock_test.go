package curfew_test

import (
	"context"
	"fmt"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

func TestATimerIsNeverEarlyAndCannotBlock(t *testing.T) {
	slept := make(chan error, 1)
	timer := must(curfew.AfterFunc(curfew.Forever, func() { slept <- curfew.Sleep(background, long) }))
	start := time.Now()
	want(t, timer.Move(short), true)
	wantError(t, receive(t, slept), syscall.EDEADLK)
	want(t, time.Since(start) >= short, true)
	want(t, timer.Move(short) || timer.Stop(), false)
	_, err := curfew.Every(0, func() {})
	wantError(t, err, syscall.EINVAL)
}

func TestAnAdvanceRunsTimersInOrderAndAThawNamesTheRest(t *testing.T) {
	midnight := time.Date(2030, 1, 2, 0, 0, 0, 0, time.UTC)
	clock := must(curfew.Freeze(curfew.ClockOptions{Wall: midnight}))
	var times []time.Duration
	note := func() { times = append(times, curfew.Wall().Sub(midnight)) }
	defer must(curfew.Every(time.Hour, note)).Stop()
	must(curfew.AfterFunc(90*time.Minute, note))
	want(t, must(curfew.AfterFunc(time.Minute, note)).Stop(), true)
	want(t, clock.Advance(100*time.Minute), nil)
	want(t, must(clock.AdvanceToNext()), true)
	want(t, fmt.Sprint(times), "[1h0m0s 1h30m0s 2h0m0s]")
	want(t, fmt.Sprint(must(clock.Thaw())), "[timer]")
	wantError(t, clock.Advance(time.Hour), syscall.EPERM)
}

func TestAContextFollowsTheFrozenClockAndNotTheRealOne(t *testing.T) {
	clock := freeze(t)
	outer, cancel := curfew.WithTimeout(background, time.Millisecond)
	defer cancel()
	derived, release := context.WithCancel(outer)
	defer release()
	time.Sleep(short)
	results := make(chan error)
	for _, ctx := range []context.Context{outer, derived} {
		go func() { results <- curfew.Sleep(ctx, time.Hour) }()
	}
	want(t, clock.AwaitBlocked(2), nil)
	want(t, clock.Advance(time.Millisecond-1), nil)
	want(t, outer.Err(), nil)
	// The goroutines now block outside libcurfew, which mustn't hold the clock up.
	want(t, clock.Advance(time.Hour), nil)
	wantError(t, receive(t, results), context.DeadlineExceeded)
	wantError(t, receive(t, results), context.DeadlineExceeded)
	receive(t, derived.Done())
}

func TestHoursOfBackOffAreSimulated(t *testing.T) {
	policy := must(curfew.Retry{Delay: time.Hour, Backoff: curfew.BackoffExponential}.Around(nil))
	var times []time.Duration
	want(t, curfew.Simulate(curfew.ClockOptions{}, func() {
		start := curfew.Wall()
		curfew.Call(background, policy, func(ctx context.Context) (int, error) {
			times = append(times, curfew.Wall().Sub(start))
			if curfew.Attempt(ctx) == 3 {
				return 0, curfew.RetryAfter(errBusy, 10*time.Hour)
			}
			return 0, errBusy
		})
	}), nil)
	want(t, fmt.Sprint(times), "[0s 1h0m0s 3h0m0s 13h0m0s]")
}
