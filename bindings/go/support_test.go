package curfew_test

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

const (
	short = 20 * time.Millisecond
	long  = 30 * time.Second // longer than anything here takes, even on a busy machine
)

var background = context.Background()

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) || errors.Is(got, context.Canceled) && errors.Is(got, context.DeadlineExceeded) {
		t.Errorf("got the error %v, want %v", got, want)
	}
}

func want[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(long):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func eventually(t *testing.T, ready func() bool) {
	t.Helper()
	for start := time.Now(); !ready(); time.Sleep(time.Millisecond) {
		if time.Since(start) > long {
			t.Error("it never happened")
			return
		}
	}
}

func within(t *testing.T, limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(background, limit)
	t.Cleanup(cancel)
	return ctx
}

// socketPair gives two blocking sockets.
func socketPair(t testing.TB) (int, int) {
	fds := must(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0))
	t.Cleanup(func() {
		syscall.Close(fds[0])
		syscall.Close(fds[1])
	})
	return fds[0], fds[1]
}

func freeze(t *testing.T) *curfew.Clock {
	clock := must(curfew.Freeze(curfew.ClockOptions{Watchdog: long}))
	t.Cleanup(func() { clock.Thaw() })
	return clock
}

type maker func(context.Context, time.Duration) (context.Context, context.CancelFunc)

// nested makes the outer context, whose cancel function it returns, and then an inner one.
func nested(outer, inner maker) maker {
	return func(parent context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
		ctx, cancel := outer(parent, limit)
		ctx, release := inner(ctx, 2*long)
		time.AfterFunc(long, release)
		return ctx, cancel
	}
}

func named(ctx context.Context, _ time.Duration) (context.Context, context.CancelFunc) {
	return curfew.WithName(ctx, "named"), func() {}
}

// eachKindOfContext covers the routes by which a context's end reaches C.
func eachKindOfContext(t *testing.T, test func(*testing.T, maker)) {
	for name, make := range map[string]maker{
		"standard":               context.WithTimeout,
		"token":                  curfew.WithTimeout,
		"value in token":         nested(curfew.WithTimeout, named),
		"standard in token":      nested(curfew.WithTimeout, context.WithTimeout),
		"token in standard":      nested(context.WithTimeout, curfew.WithTimeout),
		"token in token":         nested(curfew.WithTimeout, curfew.WithTimeout),
		"two tokens in standard": nested(nested(context.WithTimeout, curfew.WithTimeout), curfew.WithTimeout),
	} {
		t.Run(name, func(t *testing.T) { test(t, make) })
	}
}
