package curfew_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"libcurfew.invalid/curfew"
)

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { return 0, errBusy }

// A job is run by both packages.
type job struct {
	args   []string
	dir    string
	path   string // put before PATH
	input  func() io.Reader
	merged bool
	broken bool // the output can't be written
}

func (j job) outcome(run func(in io.Reader, out, errs io.Writer) error) string {
	var in io.Reader
	if j.input != nil {
		in = j.input()
	}
	var output, complaints bytes.Buffer
	var out, errs io.Writer = &output, &complaints
	if j.merged {
		errs = out
	}
	if j.broken {
		out = brokenWriter{}
	}
	err := run(in, out, errs)
	verdict := fmt.Sprint(err)
	for _, known := range []error{os.ErrNotExist, os.ErrPermission, exec.ErrDot, exec.ErrNotFound} {
		if errors.Is(err, known) {
			verdict = known.Error()
		}
	}
	return fmt.Sprintf("%d bytes %.60q, %q, %s", output.Len(), output.String(), complaints.String(), verdict)
}

func TestACommandDoesWhatOsExecDoes(t *testing.T) {
	here, elsewhere := t.TempDir(), t.TempDir()
	for _, planted := range []string{here + "/planted", elsewhere + "/true"} {
		want(t, os.WriteFile(planted, []byte("#!/bin/sh\necho planted"), 0o700), nil)
	}
	defer os.Chdir(must(os.Getwd()))
	want(t, os.Chdir(here), nil)
	shell := func(script string) []string { return []string{"sh", "-c", script} }
	plenty := func() io.Reader { return strings.NewReader(strings.Repeat("x", 9<<20)) }

	for name, j := range map[string]job{
		"a dot in PATH":          {args: []string{"planted"}, path: ".:"},
		"an empty entry in PATH": {args: []string{"planted"}, path: ":"},
		"a relative entry":       {args: []string{"planted"}, path: filepath.Join("..", filepath.Base(here)) + ":"},
		"a dot that means Dir":   {args: []string{"true"}, path: ".:", dir: elsewhere},
		"a relative name":        {args: []string{"./planted"}, path: ".:"},
		"a name relative to Dir": {args: []string{"./true"}, dir: elsewhere},
		"no such name":           {args: []string{"no-such-program"}},
		"nor beside a dot":       {args: []string{"no-such-program"}, path: ".:"},
		"no such Dir":            {args: []string{"true"}, dir: "/no/such/folder"},
		"not a program":          {args: []string{"/dev/null"}},
		"PWD":                    {args: []string{"printenv", "PWD"}, dir: elsewhere},
		"an exit code":           {args: shell("echo out; echo err >&2; exit 3")},
		"a signal":               {args: shell("kill -KILL $$")},
		"one writer for both":    {args: shell("echo 1; echo 2 >&2; echo 3"), merged: true},
		"more than is captured":  {args: []string{"cat"}, input: plenty},
		"input that isn't read":  {args: []string{"true"}, input: plenty},
		"a reader that fails":    {args: []string{"cat"}, input: func() io.Reader { return iotest.ErrReader(errBusy) }},
		"a writer that fails":    {args: []string{"echo"}, broken: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("PATH", j.path+os.Getenv("PATH"))
			want(t, j.outcome(func(in io.Reader, out, errs io.Writer) error {
				cmd := curfew.Cmd{Args: j.args, Dir: j.dir, StdinReader: in, StdoutWriter: out, StderrWriter: errs}
				_, err := cmd.Run(within(t, long))
				return err
			}), j.outcome(func(in io.Reader, out, errs io.Writer) error {
				cmd := exec.Command(j.args[0], j.args[1:]...)
				cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = j.dir, in, out, errs
				return cmd.Run()
			}))
		})
	}
	t.Setenv("PATH", "")
	_, err := curfew.Command("planted").Run(background)
	want(t, err != nil, true)
}

func TestOutputThatIsCutShortIsAnError(t *testing.T) {
	cmd := curfew.Command("head", "-c", "9000000", "/dev/zero")
	result, err := cmd.Run(within(t, long))
	want(t, err, curfew.ErrTruncated)
	want(t, len(result.Stdout), 8<<20)
	_, err = must(cmd.Start(within(t, long))).Wait()
	want(t, err, curfew.ErrTruncated)
	cmd.Cap = 10
	want(t, must(cmd.Run(within(t, long))).Truncated, true)
}

func TestNoStreamHoldsACommandUp(t *testing.T) {
	silent, _ := io.Pipe()
	defer silent.Close()
	var output bytes.Buffer
	// What the command leaves behind has the output open, until the test closes its input.
	hold, release, _ := os.Pipe()
	defer hold.Close()
	defer release.Close()
	cmd := curfew.Command("sh", "-c", "exec 3<&0; cat <&3 & echo done")
	cmd.Stdin, cmd.StdoutWriter = hold, &output
	must(cmd.Run(within(t, long)))
	want(t, output.String(), "done\n")

	unread, stuck := io.Pipe()
	defer unread.Close()
	cmd = curfew.Command("sh", "-c", "echo so far; cat")
	cmd.StdinReader, cmd.StdoutWriter = silent, stuck
	ctx, cancel := context.WithCancel(background)
	process := must(cmd.Start(ctx))
	must(unread.Read(make([]byte, 1)))
	cancel()
	_, err := process.Wait()
	wantError(t, err, context.Canceled)
}
