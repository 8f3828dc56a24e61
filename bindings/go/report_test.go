package curfew_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

func TestEachEntryPointTreatsALateValueAsTheManualSays(t *testing.T) {
	page, err := os.ReadFile("../../docs/library/policies.md")
	if path := os.Getenv("POLICIES_PAGE"); path != "" {
		page, err = os.ReadFile(path)
	}
	want(t, err, nil)
	type work = func(context.Context) (int, error)
	calling := func(policy *curfew.Policy, strict, reporting bool) func(context.Context, work) (bool, error) {
		return func(ctx context.Context, fn work) (bool, error) {
			var report curfew.Report
			_, err := curfew.CallWith(ctx, policy, curfew.CallOptions[int]{Strict: strict, Report: &report}, fn)
			return reporting && report.Late, err
		}
	}
	entries := map[string]func(context.Context, work) (bool, error){
		"`Do`": func(ctx context.Context, fn work) (bool, error) {
			return false, curfew.Do(ctx, func() error { _, err := fn(ctx); return err })
		},
		"`DoReport`": func(ctx context.Context, fn work) (bool, error) {
			report, err := curfew.DoReport(ctx, func() error { _, err := fn(ctx); return err })
			return report.Late, err
		},
		"`Call`":                calling(nil, false, false),
		"`CallWith`, reporting": calling(nil, false, true),
		"`CallWith`, strict":    calling(nil, true, true),
		"`Call`, walk-away":     calling(must(curfew.WalkAway(long, nil)), false, true),
		"`Call`, hedged":        calling(must(curfew.Hedge{Delay: -1, ExtraLoad: 1}.Around(nil)), false, true),
	}
	// The work watches its own context, or else the caller's.
	answer := func(name string, limit time.Duration, own bool) string {
		outer, cancel := context.WithTimeout(background, limit)
		defer cancel()
		var ran atomic.Bool
		late, err := entries[name](outer, func(ctx context.Context) (int, error) {
			ran.Store(true)
			<-map[bool]context.Context{true: ctx, false: outer}[own].Done()
			return 1, nil
		})
		if err == nil {
			return map[bool]string{true: "late success", false: "success"}[late]
		}
		wantError(t, err, context.DeadlineExceeded)
		return map[bool]string{true: "timeout", false: "not run"}[ran.Load()]
	}
	for _, line := range strings.Split(string(page), "\n") {
		if cells := strings.Split(strings.Trim(line, "| "), " | "); cells[0] == "Go" {
			want(t, answer(cells[1], 0, true), cells[3])
			for begun := 0; begun < 100; {
				if got := answer(cells[1], 2*time.Millisecond, begun%2 == 0); got != "not run" { // as on a busy machine
					want(t, cells[1]+": "+got, cells[1]+": "+cells[2])
					begun++
				}
			}
			delete(entries, cells[1])
		}
	}
	want(t, len(entries), 0)
}

func failWith(err error) func(context.Context) (int, error) {
	return func(context.Context) (int, error) { return 0, err }
}

func TestAReportSaysWhyTheRetriesEnded(t *testing.T) {
	for end, each := range map[curfew.RetryEnd]struct {
		retry curfew.Retry
		err   error
	}{
		curfew.RetryNone:         {curfew.Retry{}, nil},
		curfew.RetryExhausted:    {curfew.Retry{Delay: -1}, errBusy},
		curfew.RetryNoTime:       {curfew.Retry{Delay: time.Hour}, errBusy},
		curfew.RetryThrottled:    {curfew.Retry{Delay: -1, ThrottleTokens: 2}, errBusy},
		curfew.RetryNotRetryable: {curfew.Retry{}, curfew.Permanent(errBusy)},
	} {
		var report curfew.Report
		_, err := curfew.CallWith(within(t, long), must(each.retry.Around(nil)), curfew.CallOptions[int]{Report: &report}, failWith(each.err))
		want(t, err, each.err)
		want(t, report.RetryEnd, end)
	}
	want(t, curfew.RetryNoTime.String(), "no_time")
}

func TestAWatcherGetsWhatAbandonedWorkComesTo(t *testing.T) {
	heard := make(chan string)
	options := curfew.CallOptions[int]{
		Watch:   func(value int, err error) { heard <- fmt.Sprint(value, errors.Is(err, errBusy)) },
		Dispose: func(int) { t.Error("a watched value was disposed of") },
	}
	for returned, expected := range map[error]string{nil: "5 false", errBusy: "0 true"} {
		ctx, cancel := context.WithCancel(background)
		_, err := curfew.CallWith(ctx, must(curfew.WalkAway(long, nil)), options, func(context.Context) (int, error) {
			cancel()
			return 5, returned
		})
		cancel()
		wantError(t, err, context.Canceled)
		want(t, receive(t, heard), expected)
	}
}

func TestABreakerOpensProbesAndCloses(t *testing.T) {
	clock := freeze(t)
	var changes []curfew.BreakerState
	policy := must(curfew.Breaker{
		MinCalls: 3, OpenFor: time.Hour,
		IsFailure: func(err error) bool { return err != os.ErrNotExist },
		OnChange:  func(_, to curfew.BreakerState) { changes = append(changes, to) },
	}.Around(nil))
	for _, returned := range []error{os.ErrNotExist, errBusy, errBusy} {
		_, err := curfew.Call(background, policy, failWith(returned))
		want(t, err, returned)
	}
	_, err := curfew.Call(background, policy, failWith(nil))
	wantError(t, err, curfew.ErrBreakerOpen)
	want(t, must(policy.BreakerCounts()), curfew.BreakerCounts{State: curfew.BreakerOpen, Calls: 3, Failures: 2, Refused: 1, OpenFor: time.Hour})
	want(t, clock.Advance(time.Hour), nil)
	must(curfew.Call(background, policy, failWith(nil)))
	want(t, fmt.Sprint(changes), "[open half_open closed]")
	_, err = policy.BulkheadCounts()
	wantError(t, err, syscall.EINVAL)
}

func TestABulkheadRefusesAtOnceOrAtTheDeadline(t *testing.T) {
	for queue, stopped := range []bool{false, true} {
		policy := must(curfew.Bulkhead{Places: 1, Queue: queue}.Around(nil))
		_, err := curfew.Call(background, policy, func(context.Context) (int, error) {
			return curfew.Call(within(t, 10*short), policy, failWith(nil))
		})
		wantError(t, err, curfew.ErrBulkheadFull)
		want(t, errors.Is(err, context.DeadlineExceeded), stopped)
	}
	_, err := curfew.Bulkhead{}.Around(nil)
	wantError(t, err, syscall.EINVAL)
}

func TestAnAdaptiveBudgetWaitsForItsSamples(t *testing.T) {
	policy := must(curfew.Adaptive{MinSamples: 2}.Around(nil))
	for range 2 {
		want(t, must(policy.AdaptiveBudget()), 30*time.Second)
		must(curfew.Call(background, policy, failWith(nil)))
	}
	want(t, must(policy.AdaptiveBudget()) < 30*time.Second, true)
}

func TestAdviceCountsEvenOnceTheAttemptHasBeenStopped(t *testing.T) {
	var report curfew.Report
	policy := must(curfew.Retry{Delay: -1, Attempts: 50}.Around(must(curfew.Timeout(short, nil))))
	_, err := curfew.CallWith(background, policy, curfew.CallOptions[int]{Report: &report}, func(ctx context.Context) (int, error) {
		<-ctx.Done()
		return 0, curfew.Permanent(errBusy)
	})
	wantError(t, err, context.DeadlineExceeded)
	want(t, report.Attempts == 1 && report.RetryEnd == curfew.RetryNotRetryable, true)
}

func TestAPanicInAHookOfTheCallIsRaisedInTheCaller(t *testing.T) {
	defer func() { want(t, recover().(*curfew.PanicError).Value, any("boom")) }()
	policy := must(curfew.Breaker{IsFailure: func(error) bool { panic("boom") }}.Around(nil))
	curfew.Call(background, policy, failWith(errBusy))
}

func TestAnUnreachableBreakerIsFreed(t *testing.T) {
	var freed atomic.Int64
	for range 1000 {
		hooked := new([64]byte)
		runtime.SetFinalizer(hooked, func(*[64]byte) { freed.Add(1) })
		must(curfew.Breaker{IsFailure: func(error) bool { return hooked[0] == 0 }}.Around(nil))
	}
	eventually(t, func() bool {
		runtime.GC()
		return freed.Load() == 1000
	})
}
