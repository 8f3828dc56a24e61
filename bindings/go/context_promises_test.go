package curfew_test

import (
	"context"
	"errors"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

var errFirst, errSecond = errors.New("first cause"), errors.New("second cause")

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

func wantEnded(t *testing.T, ctx context.Context, err, cause error) {
	t.Helper()
	want(t, context.Cause(ctx), cause)
	want(t, ctx.Err(), err)
	want(t, isClosed(ctx.Done()), true)
}

// Each is a promise of package context, and is checked against its own contexts as well as ours.
var promises = map[string]func(*testing.T, maker){
	"a live one has no error, and one channel": func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(context.WithValue(background, userKey{}, "ada"), long)
		done := ctx.Done()
		want(t, ctx.Err() == nil && context.Cause(ctx) == nil && !isClosed(done), true)
		cancel()
		want(t, isClosed(done) && done == ctx.Done() && ctx.Value(userKey{}) == "ada", true)
		wantEnded(t, ctx, context.Canceled, context.Canceled)
	},
	"with no time, it is born expired": func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, -time.Second)
		cancel()
		wantEnded(t, ctx, context.DeadlineExceeded, context.DeadlineExceeded)
	},
	"its own expiry outlasts a parent's later cause": func(t *testing.T, withTimeout maker) {
		parent, cancelParent := context.WithCancelCause(background)
		ctx, cancel := withTimeout(parent, time.Millisecond)
		defer cancel()
		receive(t, ctx.Done())
		cancelParent(errFirst)
		wantEnded(t, ctx, context.DeadlineExceeded, context.DeadlineExceeded)
	},
	"its own cancel does too": func(t *testing.T, withTimeout maker) {
		parent, cancelParent := context.WithCancelCause(background)
		ctx, cancel := withTimeout(parent, long)
		cancel()
		cancelParent(errFirst)
		wantEnded(t, ctx, context.Canceled, context.Canceled)
	},
	"a parent's cancel shows at once, with its cause": func(t *testing.T, withTimeout maker) {
		parent, cancelParent := context.WithCancelCause(background)
		outer, cancelOuter := withTimeout(parent, long)
		inner, cancelInner := withTimeout(outer, long)
		cancelParent(errFirst)
		want(t, isClosed(inner.Done()), true)
		cancelOuter()
		cancelInner()
		wantEnded(t, inner, context.Canceled, errFirst)
		wantEnded(t, outer, context.Canceled, errFirst)
		late, cancelLate := withTimeout(inner, long)
		defer cancelLate()
		wantEnded(t, late, context.Canceled, errFirst)
	},
	"a parent's earlier deadline is kept, with its cause": func(t *testing.T, withTimeout maker) {
		parent, cancelParent := context.WithTimeoutCause(background, time.Millisecond, errFirst)
		defer cancelParent()
		ctx, cancel := withTimeout(parent, long)
		defer cancel()
		ours, _ := ctx.Deadline()
		theirs, _ := parent.Deadline()
		want(t, ours.Equal(theirs), true)
		receive(t, ctx.Done())
		wantEnded(t, ctx, context.DeadlineExceeded, errFirst)
		want(t, parent.Err(), context.DeadlineExceeded)
	},
	"a cancel reaches derived contexts at once": func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, long)
		child, cancelChild := context.WithCancelCause(context.WithValue(ctx, userKey{}, "ada"))
		cancel()
		cancelChild(errSecond)
		wantEnded(t, child, context.Canceled, context.Canceled)
	},
	"an expiry reaches derived contexts and AfterFunc, but not past WithoutCancel": func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, time.Millisecond)
		defer cancel()
		child, cancelChild := context.WithCancel(ctx)
		defer cancelChild()
		called := make(chan error, 1)
		stop := context.AfterFunc(ctx, func() { called <- ctx.Err() })
		want(t, receive(t, called), context.DeadlineExceeded)
		want(t, stop(), false)
		receive(t, child.Done())
		wantEnded(t, child, context.DeadlineExceeded, context.DeadlineExceeded)
		want(t, context.Cause(context.WithoutCancel(ctx)), nil)
	},
	"an error is never seen before the channel is closed": func(t *testing.T, withTimeout maker) {
		ctx, cancel := withTimeout(background, 100*time.Microsecond)
		done := ctx.Done()
		go cancel()
		first := ctx.Err()
		for ; first == nil; first = ctx.Err() {
			runtime.Gosched()
		}
		want(t, isClosed(done), true)
		wantEnded(t, ctx, first, first)
	},
}

func TestOurContextsKeepTheStandardOnesPromises(t *testing.T) {
	for kind, withTimeout := range map[string]maker{"standard": context.WithTimeout, "token": curfew.WithTimeout} {
		for name, promise := range promises {
			t.Run(kind+"/"+name, func(t *testing.T) {
				for i := 0; i < 100 && !t.Failed(); i++ {
					promise(t, withTimeout)
				}
			})
		}
	}
}

func TestDerivedContextsTakeNoGoroutines(t *testing.T) {
	ctx, cancel := curfew.WithTimeout(background, long)
	defer cancel()
	before := runtime.NumGoroutine()
	for range 1000 {
		_, cancelChild := context.WithCancel(curfew.WithName(ctx, "wrapped"))
		defer cancelChild()
	}
	want(t, runtime.NumGoroutine() < before+100, true)
}

// C's timer and Go's race to end the operation, and the answer mustn't tell which has won.
func TestAnOperationThatTimesOutLeavesItsContextDoneAndHasItsCause(t *testing.T) {
	fd, _ := socketPair(t)
	walkAway, sleep := must(curfew.WalkAway(long, nil)), must(exec.LookPath("sleep"))
	operations := map[string]func(context.Context) error{
		"Sleep": func(ctx context.Context) error { return curfew.Sleep(ctx, long) },
		"Read":  func(ctx context.Context) error { _, err := curfew.Read(ctx, fd, make([]byte, 1)); return err },
		"Run":   func(ctx context.Context) error { _, err := curfew.Command(sleep, "60").Run(ctx); return err },
		"Do": func(ctx context.Context) error {
			return curfew.Do(ctx, func() error {
				for curfew.Current().Err() == nil {
				}
				return errBusy
			})
		},
		"WalkAway": func(ctx context.Context) error { _, err := curfew.Call(ctx, walkAway, untilDone); return err },
		"Call": func(ctx context.Context) error {
			_, err := curfew.Call(ctx, nil, func(ctx context.Context) (int, error) {
				<-ctx.Done()
				wantEnded(t, ctx, context.DeadlineExceeded, errFirst)
				return 0, ctx.Err()
			})
			return err
		},
	}
	for name, operation := range operations {
		t.Run(name, func(t *testing.T) {
			for _, wrap := range []maker{named, curfew.WithTimeout, nested(curfew.WithTimeout, context.WithTimeout)} {
				for i := 0; i < 20 && !t.Failed(); i++ {
					parent, cancelParent := context.WithTimeoutCause(background, 2*time.Millisecond, errFirst)
					ctx, cancel := wrap(parent, long)
					err := operation(ctx)
					wantEnded(t, ctx, context.DeadlineExceeded, errFirst)
					wantError(t, err, errFirst)
					cancel()
					cancelParent()
				}
			}
		})
	}
}
