package curfew

import (
	"context"
	"time"
)

// C keeps a Go context's deadline with a timer of its own, which is often the quicker. This is how
// long Go's is then waited for. A context that breaks its promise to end costs that much.
const goTimerPatience = time.Second

// isOverdue reports whether ctx's deadline has come, but its timer hasn't ended it yet.
func isOverdue(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ok && time.Until(deadline) <= 0 && ctx.Err() == nil
}

// nearestOwn finds the nearest of our contexts, and has it pass its end down if that has come.
func nearestOwn(ctx context.Context) (own *tokenContext, ended bool) {
	own, _ = ctx.Value(tokenKey{}).(*tokenContext)
	return own, own != nil && own.Err() != nil
}

func awaitTimer(ctx context.Context) {
	nearestOwn(ctx)
	patience := time.NewTimer(goTimerPatience)
	defer patience.Stop()
	select {
	case <-ctx.Done():
	case <-patience.C:
	}
}

// causeOfStop is ctx's cause, for an operation that has been stopped. If that was ctx's doing, ctx
// is done by the time that this returns.
func causeOfStop(ctx context.Context, reason Reason) error {
	own, ended := nearestOwn(ctx)
	// The deadline of one of ours is on libcurfew's clock, which may be frozen.
	deadline, _ := ctx.Deadline()
	if reason == ReasonTimeout && (own == nil || ended || !deadline.Equal(own.deadline)) && isOverdue(ctx) {
		awaitTimer(ctx)
	}
	return context.Cause(ctx)
}

// causeKey is what the context package asks Value for, to find the context that holds the cause and
// that its own can attach themselves to. It has no public name, so it is overheard.
var causeKey = func() any {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	listener := &keyListener{Context: ended}
	_ = context.Cause(listener)
	return listener.key
}()

type keyListener struct {
	context.Context
	key any
}

func (l *keyListener) Value(key any) any {
	l.key = key
	return l.Context.Value(key)
}

// A trigger is the parent of a standard context, through which that is ended with any error and
// any cause. The package's own functions can't give context.DeadlineExceeded on demand.
type trigger struct {
	context.Context // holds the cause
	err             error
	endChild        func()
}

var neverClosed = make(chan struct{})

func (t *trigger) Done() <-chan struct{} { return neverClosed }
func (t *trigger) Err() error            { return t.err }

func (t *trigger) AfterFunc(endChild func()) (stop func() bool) {
	t.endChild = endChild
	return func() bool { return false }
}

// newSignal returns a standard context, and the function that ends it.
func newSignal() (context.Context, func(err, cause error)) {
	t := &trigger{Context: context.Background()}
	signal, release := context.WithCancel(t)
	return signal, func(err, cause error) {
		defer release()
		holder, setCause := context.WithCancelCause(context.Background())
		setCause(cause)
		t.Context, t.err = holder, err
		t.endChild()
	}
}
