package curfew_test

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

func assertInterrupted(t *testing.T, fn func() error) {
	t.Helper()
	const limit = 200 * time.Millisecond
	start := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	err := curfew.Do(curfew.WithInterrupt(ctx), fn)
	if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took < limit || took > 15*time.Second {
		t.Errorf("got %v after %v", err, took)
	}
}

func TestWithInterruptEndsABlockedSystemCall(t *testing.T) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer syscall.Close(fds[0])
	defer syscall.Close(fds[1])
	assertInterrupted(t, func() error {
		_, err := syscall.Read(fds[0], make([]byte, 1))
		return err
	})
}

func TestASleepThatWasEndedEarlyIsNotASuccess(t *testing.T) {
	assertInterrupted(t, func() error { return syscall.Nanosleep(&syscall.Timespec{Sec: 60}, nil) })
}
