package app

import (
	"context"
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

const short = 50 * time.Millisecond

// connect gives the client's fd. The server calls onRequest when it has read a request.
func connect(t *testing.T, onRequest func(server *os.File)) int {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	server := os.NewFile(uintptr(fds[1]), "server")
	t.Cleanup(func() { server.Close() })
	go func() {
		if _, err := server.Read(make([]byte, 64)); err == nil {
			onRequest(server)
		}
	}()
	return fds[0]
}

func TestCancellingAContextStopsAForeignLibrary(t *testing.T) {
	const clients = 20
	results := make(chan error)
	for range clients {
		ctx, cancel := context.WithCancel(context.Background())
		fd := connect(t, func(*os.File) { time.AfterFunc(short, cancel) })
		go func() { results <- curfew.Do(ctx, func() error { return ping(fd) }) }()
	}
	for range clients {
		if err := <-results; !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "hiredis: ") {
			t.Error(err)
		}
	}
}

func TestAPolicyTimesAForeignLibraryOutAndNeverEarly(t *testing.T) {
	policy, _ := curfew.Timeout(short, nil)
	fd, start := connect(t, func(*os.File) {}), time.Now()
	_, err := curfew.Call(context.Background(), policy, func(context.Context) (int, error) { return 0, ping(fd) })
	if !errors.Is(err, context.DeadlineExceeded) || time.Since(start) < short {
		t.Errorf("got %v after %v", err, time.Since(start))
	}
}

func TestAHealthyPeerIsUnaffected(t *testing.T) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	fd := connect(t, func(server *os.File) { time.AfterFunc(short, func() { server.WriteString("+PONG\r\n") }) })
	if err := curfew.Do(ctx, func() error { return ping(fd) }); err != nil {
		t.Error(err)
	}
}

func TestCObeysAContextsToken(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	token, release := curfew.TokenOf(ctx)
	defer release()
	time.AfterFunc(short, cancel)
	if errno := sleepInC(token); errno != syscall.ECANCELED {
		t.Error(errno)
	}
}

func TestGoObeysTheScopeOfItsCCaller(t *testing.T) {
	start := time.Now()
	if !timesOutWhenCalledFromC(short) || time.Since(start) < short {
		t.Errorf("no timeout, or an early one, after %v", time.Since(start))
	}
}
