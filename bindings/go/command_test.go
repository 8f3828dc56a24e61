package curfew_test

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"libcurfew.invalid/curfew"
)

func TestACommandGetsItsInputEnvironmentAndDeadline(t *testing.T) {
	cmd := curfew.Command("sh", "-c", `cat; echo "[$1]" $PWD ${CURFEW_DEADLINE%%=*}; printenv A >&2; exit 3`, "sh", "")
	cmd.Input, cmd.Dir, cmd.Env = []byte("in "), "/", append(os.Environ(), "A=old", "A=new")
	result, err := cmd.Run(within(t, long))
	var exit *curfew.ExitError
	want(t, errors.As(err, &exit) && exit.ExitCode == 3, true)
	want(t, string(result.Stdout), "in [] / ms\n")
	want(t, string(result.Stderr), "new\n")

	cmd.Cap, cmd.MergeStderr = 2, true
	result, _ = cmd.Run(background)
	want(t, result.Truncated && string(result.Stdout) == "in" && result.Stderr == nil, true)
}

func TestAResultHasTheTreesTimeAndMemory(t *testing.T) {
	cmd := curfew.Command("sh", "-c", "for i in 1 2 3; do dd if=/dev/zero bs=20M count=1 | sleep 1 & done; wait")
	cmd.WatchMemory = true
	result := must(cmd.Run(within(t, long)))
	want(t, result.UserTime+result.SystemTime > 0 && result.PeakMemory > 40<<20, true)
}

func TestWhatCannotStartSaysWhy(t *testing.T) {
	result, err := curfew.Command("/no/such/program").Run(background)
	wantError(t, err, os.ErrNotExist)
	want(t, strings.Contains(err.Error(), "/no/such/program") && result.ExitCode == -1, true)
	for _, bad := range []*curfew.Cmd{{}, curfew.Command("true", "a\x00b")} {
		_, err = bad.Start(background)
		wantError(t, err, syscall.EINVAL)
	}
}

func TestACancelEndsTheWholeTreeWithoutAWait(t *testing.T) {
	eachKindOfContext(t, func(t *testing.T, withTimeout maker) {
		reader, writer, _ := os.Pipe()
		defer reader.Close()
		// A grandchild that leaves the session and ignores SIGTERM holds the pipe open.
		cmd := curfew.Command("sh", "-c", `echo so far >&2; setsid sh -c 'trap "" TERM; echo; sleep 60' & wait`)
		cmd.Stdout, cmd.Grace = writer, short
		ctx, cancel := withTimeout(background, long)
		process := must(cmd.Start(ctx))
		writer.Close()
		stream := curfew.Bind(within(t, long), reader)
		must(stream.Read(make([]byte, 1)))
		cancel()
		must(io.ReadAll(stream))

		result, err := process.Wait()
		wantError(t, err, context.Canceled)
		want(t, result.KillNeeded && result.Pid == process.Pid, true)
		want(t, string(result.Stderr), "so far\n")
		want(t, process.Signal(syscall.SIGTERM), os.ErrProcessDone)
	})
}

func TestARunTimesOut(t *testing.T) {
	_, err := curfew.Command("sleep", "60").Run(within(t, short))
	wantError(t, err, context.DeadlineExceeded)
}

func TestASignalShowsInTheResult(t *testing.T) {
	process := must(curfew.Command("sleep", "60").Start(within(t, long)))
	want(t, process.Signal(syscall.SIGKILL), nil)
	result, err := process.Wait()
	want(t, result.Signal, syscall.SIGKILL)
	want(t, err.Error(), "signal: killed")
}

func TestAnInheritedDeadlineIsRead(t *testing.T) {
	t.Setenv("CURFEW_DEADLINE", "30s")
	left := must(curfew.Inherited())
	want(t, left > 0 && left <= long, true)
	t.Setenv("CURFEW_DEADLINE", "soon")
	_, err := curfew.Inherited()
	wantError(t, err, syscall.EINVAL)
}
