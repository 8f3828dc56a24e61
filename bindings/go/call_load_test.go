package curfew_test

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

// burst makes calls at once, and returns how many OS threads that has started.
func burst(calls int, call func()) int {
	threads := pprof.Lookup("threadcreate")
	before := threads.Count()
	var group sync.WaitGroup
	for range calls {
		group.Add(1)
		go func() {
			defer group.Done()
			call()
		}()
	}
	group.Wait()
	return threads.Count() - before
}

// A meeting holds all who come until the last has.
type meeting struct {
	missing atomic.Int64
	all     chan struct{}
}

func newMeeting(expected int64) *meeting {
	m := &meeting{all: make(chan struct{})}
	m.missing.Store(expected)
	return m
}

func (m *meeting) attend(ctx context.Context) (int, error) {
	if m.missing.Add(-1) == 0 {
		close(m.all)
	}
	select {
	case <-m.all:
		return 0, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func TestTenThousandCallsRunAtOnceWithoutThreads(t *testing.T) {
	const calls = 10_000
	for name, policy := range map[string]*curfew.Policy{
		"hedged":    must(curfew.Hedge{Delay: curfew.Forever}.Around(nil)),
		"walk-away": must(curfew.WalkAway(curfew.Forever, nil)),
	} {
		t.Run(name, func(t *testing.T) {
			ctx, everyone := within(t, 4*long), newMeeting(calls)
			var failures atomic.Int64
			threads := burst(calls, func() {
				if _, err := curfew.CallWith(ctx, policy, curfew.CallOptions[int]{Threading: curfew.ThreadingPlain}, everyone.attend); err != nil {
					failures.Add(1)
				}
			})
			want(t, failures.Load(), 0)
			want(t, threads < calls/10, true)
		})
	}
}

func TestACallInBackOffOrInAQueueHoldsNoThread(t *testing.T) {
	const calls = 2000
	for _, threading := range []curfew.Threading{curfew.ThreadingPlain, curfew.ThreadingScoped} {
		bulkhead := must(curfew.Bulkhead{Places: 1, Queue: calls}.Around(nil))
		policy := must(curfew.Retry{Delay: time.Hour}.Around(bulkhead))
		ctx, cancel := context.WithCancel(background)
		var tried atomic.Int64
		threads := burst(calls, func() {
			_, err := curfew.CallWith(ctx, policy, curfew.CallOptions[int]{Threading: threading}, func(context.Context) (int, error) {
				switch tried.Add(1) {
				case 1:
					eventually(t, func() bool { return must(bulkhead.BulkheadCounts()).Queued == calls-1 })
				case calls:
					cancel()
				}
				return 0, errBusy
			})
			wantError(t, err, context.Canceled)
		})
		cancel()
		want(t, threads < calls/4, true)
	}
}

func TestAttemptsRunOnGoroutinesThatGoStarted(t *testing.T) {
	policy := must(curfew.Hedge{}.Around(must(curfew.WalkAway(long, nil))))
	for threading, scoped := range map[curfew.Threading]bool{curfew.ThreadingPlain: false, curfew.CallOptions[int]{}.Threading: true} {
		must(curfew.CallWith(background, policy, curfew.CallOptions[int]{Threading: threading}, func(context.Context) (int, error) {
			stack := string(debug.Stack())
			want(t, strings.Contains(stack, "created by libcurfew.invalid/curfew"), true)
			want(t, strings.Contains(stack, "_Cfunc_"), scoped)
			want(t, curfew.Current() != 0, scoped)
			return 0, nil
		}))
	}
}

func TestAStuckDependencyStopsOnlyItsOwnPolicy(t *testing.T) {
	release := make(chan int)
	defer close(release)
	for threads, allowed := range map[int]int{0: 64, 2: 2} {
		policy := must(curfew.WalkAwayWith(long, curfew.WalkAwayOptions{Threads: threads}, nil))
		for range allowed {
			ctx, cancel := context.WithCancel(background)
			_, err := curfew.Call(ctx, policy, func(context.Context) (int, error) {
				cancel()
				return <-release, nil
			})
			cancel()
			want(t, errors.Is(err, curfew.ErrNotStarted), false)
		}
		_, err := curfew.Call(within(t, 10*short), policy, untilDone)
		wantError(t, err, context.DeadlineExceeded)
		wantError(t, err, curfew.ErrNoThread)
		wantError(t, err, curfew.ErrNotStarted)
	}
	_, running := curfew.AbandonedCounts()
	want(t, running >= 66, true)
	want(t, must(curfew.Call(background, must(curfew.WalkAway(long, nil)), func(context.Context) (int, error) { return 1, nil })), 1)
	_, err := curfew.Hedge{Threads: -1}.Around(nil)
	wantError(t, err, syscall.EINVAL)
}

func TestACallCannotWaitInATimer(t *testing.T) {
	result, policy := make(chan error, 1), must(curfew.WalkAway(long, nil))
	must(curfew.AfterFunc(0, func() {
		_, err := curfew.Call(background, policy, untilDone)
		result <- err
	}))
	wantError(t, receive(t, result), syscall.EDEADLK)
	runtime.KeepAlive(policy)
}
