package curfew_test

import (
	"context"
	"errors"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"libcurfew.invalid/curfew"
)

var errBusy = errors.New("busy")

type userKey struct{}

func untilDone(ctx context.Context) (int, error) {
	<-ctx.Done()
	return 0, errBusy
}

func TestARetryOutlastsErrorsAndTimeouts(t *testing.T) {
	policy := must(curfew.Retry{Delay: -1, Attempts: 50}.Around(must(curfew.Timeout(5*short, nil))))
	runtime.GC() // the inner policy is now kept only by the outer one
	ctx := context.WithValue(within(t, long), userKey{}, "ada")
	user, err := curfew.Call(ctx, policy, func(ctx context.Context) (any, error) {
		switch curfew.Attempt(ctx) {
		case 1:
			return nil, errBusy
		case 2:
			return untilDone(ctx)
		}
		return ctx.Value(userKey{}), nil
	})
	want(t, user, any("ada"))
	want(t, err, nil)

	attempts, err := curfew.Call(ctx, must(curfew.Retry{Delay: -1}.Around(nil)), func(ctx context.Context) (int, error) {
		return curfew.Attempt(ctx), curfew.Permanent(errBusy)
	})
	want(t, attempts, 1)
	wantError(t, err, errBusy)
}

func TestACallObeysItsContext(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, long)
		_, err := curfew.Call(ctx, nil, func(ctx context.Context) (int, error) {
			cancel()
			return untilDone(ctx)
		})
		wantError(t, err, context.Canceled)
		wantError(t, err, errBusy)
		_, err = curfew.Call(ctx, nil, untilDone)
		wantError(t, err, context.Canceled)
	})
	_, err := curfew.Call(background, must(curfew.Adaptive{Floor: short, Ceiling: short}.Around(nil)), untilDone)
	wantError(t, err, context.DeadlineExceeded)
}

func TestALateValueIsReturnedOrDisposedOf(t *testing.T) {
	discarded, release := make(chan int, 1), make(chan struct{})
	options := curfew.CallOptions[int]{Dispose: func(value int) { discarded <- value }}
	ctx, cancel := context.WithCancel(background)
	_, err := curfew.CallWith(ctx, must(curfew.WalkAway(long, nil)), options, func(context.Context) (int, error) {
		cancel()
		<-release
		return 1, nil
	})
	wantError(t, err, context.Canceled)
	close(release)
	want(t, receive(t, discarded), 1)

	late := func(ctx context.Context) (int, error) {
		<-ctx.Done()
		return 2, nil
	}
	policy := must(curfew.Timeout(10*short, nil))
	want(t, must(curfew.CallWith(background, policy, options, late)), 2)
	want(t, len(discarded), 0)
	options.Strict = true
	_, err = curfew.CallWith(background, policy, options, late)
	wantError(t, err, context.DeadlineExceeded)
	want(t, receive(t, discarded), 2)
}

func TestAHedgeOvertakesASlowAttempt(t *testing.T) {
	winner, err := curfew.Call(within(t, long), must(curfew.Hedge{Delay: short}.Around(nil)), func(ctx context.Context) (int, error) {
		if curfew.Attempt(ctx) == 1 {
			return untilDone(ctx)
		}
		return curfew.Attempt(ctx), nil
	})
	want(t, winner, 2)
	want(t, err, nil)
}

func TestTwoPhaseTellsAHardTimeout(t *testing.T) {
	release := make(chan int)
	defer close(release)
	policy := must(curfew.TwoPhase{SoftBudget: 10 * short, Grace: short, HardBudget: short}.Around(must(curfew.WalkAway(long, nil))))
	_, err := curfew.Call(background, policy, func(context.Context) (int, error) { return <-release, nil })
	var stop *curfew.StopError
	want(t, errors.As(err, &stop) && stop.Hard && stop.Timeout(), true)
}

func TestBadPoliciesAreRefused(t *testing.T) {
	_, err := curfew.Retry{Jitter: 2}.Around(nil)
	wantError(t, err, syscall.EINVAL)
	_, err = curfew.TwoPhase{SoftBudget: short}.Around(nil)
	wantError(t, err, syscall.EINVAL)
}

func TestAPanicInTheWorkIsRaisedInTheCaller(t *testing.T) {
	attempts := 0
	defer func() {
		p := recover().(*curfew.PanicError)
		want(t, p.Value == any("boom") && strings.Contains(string(p.Stack), "call_test.go"), true)
		want(t, attempts, 1)
	}()
	policy := must(curfew.Retry{Delay: -1}.Around(must(curfew.WalkAway(long, nil))))
	curfew.Call(background, policy, func(context.Context) (int, error) {
		attempts++
		panic("boom")
	})
}

// Each of these would unwind through C into a caller that recovers, if it were let.
func TestWhatCannotBeHandedToACallerEndsTheProgram(t *testing.T) {
	ways := map[string]func(){
		"boom": func() {
			clock := freeze(t)
			must(curfew.AfterFunc(short, func() { panic("boom") }))
			clock.Advance(short)
		},
		"Goexit": func() {
			curfew.Call(background, nil, func(context.Context) (int, error) {
				runtime.Goexit()
				return 0, nil
			})
		},
	}
	if way := ways[os.Getenv("WAY_TO_END")]; way != nil {
		defer os.Exit(0)
		way()
	}
	for word := range ways {
		cmd := curfew.Command(os.Args[0], "-test.run="+t.Name())
		cmd.Env = append(os.Environ(), "WAY_TO_END="+word)
		result, _ := cmd.Run(within(t, long))
		message, _, _ := strings.Cut(string(result.Stderr), "\n")
		want(t, result.ExitCode, 2)
		want(t, strings.HasPrefix(message, "panic: ") && strings.Contains(message, word), true)
	}
}
