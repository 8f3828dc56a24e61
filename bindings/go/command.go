package curfew

/*
#include "operation.h"

static inline go_result go_process_run(GO_CONTEXT, const char *const *argv,
                                       const curfew_process_opts *options, curfew_process_result *out) {
	GO_OPERATE(curfew_process_run(argv, options, out));
}

static inline go_result go_process_start(GO_CONTEXT, const char *const *argv,
                                         const curfew_process_opts *options) {
	GO_OPERATE(curfew_process_start(argv, options));
}

static inline go_result go_process_wait(GO_CONTEXT, curfew_process process, curfew_process_result *out) {
	GO_OPERATE(curfew_process_wait(process, out));
}

static inline curfew_duration go_inherited(void) {
	curfew_deadline deadline;
	const int error = curfew_inherited_deadline(&deadline);
	return error != 0 ? error : curfew_remaining(deadline);
}
*/
import "C"

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"
	"unsafe"
)

// A Cmd is a command whose whole tree obeys a context: every descendant, whatever group or session
// it moves to. When the context is done they get Signal, then Grace, then SIGKILL. They are also
// killed if this process ends. A Cmd can be run any number of times.
type Cmd struct {
	Args []string // the first is looked up in this process's PATH, as os/exec does
	Env  []string // this process's if nil; CURFEW_DEADLINE is added
	Dir  string

	Input       []byte   // what the command reads
	Stdin       *os.File // in place of Input; with neither, it reads nothing
	Stdout      *os.File // if nil, captured in the Result
	Stderr      *os.File // likewise
	MergeStderr bool     // sends errors wherever the output goes
	Cap         int      // the most bytes kept of each captured stream: 8 MiB by default

	// In place of the files, any stream. One writer may be given twice. Run and Wait return when
	// the writers have all that the command wrote, or a second after the context is done.
	StdinReader  io.Reader
	StdoutWriter io.Writer
	StderrWriter io.Writer

	Signal   syscall.Signal // SIGTERM by default
	Grace    time.Duration  // 500 ms by default, none if negative
	Reap     bool           // also ends what the command leaves behind when it ends in time
	NewGroup bool           // puts it out of reach of the terminal's Ctrl-C

	WatchMemory bool // makes PeakMemory that of the whole tree, by looking at it as it runs
}

// Command returns the Cmd for a program and its arguments.
func Command(name string, args ...string) *Cmd { return &Cmd{Args: append([]string{name}, args...)} }

// A Result is what a command did, even if it was stopped.
type Result struct {
	Stdout, Stderr []byte
	Truncated      bool           // one of those went past the cap
	Pid            int            // 0 if it never started
	ExitCode       int            // -1 unless it exited
	Signal         syscall.Signal // the one that ended it, or 0
	Elapsed        time.Duration
	KillNeeded     bool // some of the tree was still there after the grace period
	Survivors      bool // some of it may have outlived SIGKILL

	UserTime, SystemTime time.Duration // processor time of the whole tree
	PeakMemory           uint64        // resident bytes of the largest process; see WatchMemory
}

// An ExitError tells that a command ended by itself, but not with 0.
type ExitError struct{ *Result }

func (e *ExitError) Error() string {
	if e.Signal != 0 {
		return "signal: " + e.Signal.String()
	}
	return fmt.Sprintf("exit status %d", e.ExitCode)
}

// Run runs the command and waits for it. The Result is never nil. The error is an [*ExitError], or
// a [*StopError] once the whole tree is gone, what kept the command from starting, a stream's error,
// or [ErrTruncated].
func (c *Cmd) Run(ctx context.Context) (*Result, error) {
	if c.StdinReader == nil && c.StdoutWriter == nil && c.StderrWriter == nil {
		result, err := c.run(ctx)
		return result, (&relay{cmd: *c}).finish(ctx, result, err)
	}
	p, err := c.Start(ctx)
	if err != nil {
		return &Result{ExitCode: -1}, err
	}
	return p.Wait()
}

func (c *Cmd) run(ctx context.Context) (*Result, error) {
	var pins runtime.Pinner
	defer pins.Unpin()
	argv, options, err := c.translate(&pins)
	if err != nil {
		return &Result{ExitCode: -1}, err
	}
	op, err := begin(ctx, c.op())
	if err != nil {
		return &Result{ExitCode: -1}, err
	}
	raw := newRawResult()
	result := C.go_process_run(op.limit, op.labels, op.cell, argv, options, raw)
	return collect(raw, op.end(&result))
}

func (c *Cmd) op() string { return fmt.Sprintf("run %q", c.Args[0]) }

func (c *Cmd) translate(pins *runtime.Pinner) (**C.char, *C.curfew_process_opts, error) {
	env := c.environment()
	if len(c.Args) == 0 || hasNUL(c.Args...) || hasNUL(env...) || hasNUL(c.Dir) || c.Cap < 0 ||
		c.Stdin != nil && len(c.Input) > 0 || c.Stderr != nil && c.MergeStderr {
		return nil, nil, fmt.Errorf("curfew: a Cmd needs Args, no NUL in its text, and one use for each stream: %w", syscall.EINVAL)
	}
	stream := func(file *os.File, otherwise C.int32_t) C.curfew_stdio {
		if file == nil {
			return C.curfew_stdio{mode: otherwise}
		}
		pins.Pin(file) // keeps its finalizer from closing it
		return C.curfew_stdio{mode: C.CURFEW_STDIO_FD, fd: C.int32_t(file.Fd())}
	}
	options := &C.curfew_process_opts{
		size:      C.sizeof_curfew_process_opts,
		env:       pinnedTexts(pins, lastOfEach(env)),
		directory: pinnedText(pins, c.Dir),
		in:        stream(c.Stdin, C.CURFEW_STDIO_NULL),
		out:       stream(c.Stdout, C.CURFEW_STDIO_CAPTURE),
		err:       stream(c.Stderr, C.CURFEW_STDIO_CAPTURE),
		cap:       C.size_t(c.Cap),
		grace:     C.int64_t(c.Grace),
		signal:    C.int32_t(c.Signal),
	}
	if len(c.Input) > 0 {
		options.in = C.curfew_stdio{}
		options.input = unsafe.Pointer(pinnedBytes(pins, c.Input))
		options.input_length = C.size_t(len(c.Input))
	}
	if c.MergeStderr {
		options.err.mode = C.CURFEW_STDIO_MERGE
	}
	if c.Reap {
		options.flags |= C.CURFEW_PROCESS_REAP
	}
	if c.WatchMemory {
		options.flags |= C.CURFEW_PROCESS_WATCH_MEMORY
	}
	if c.NewGroup {
		options.flags |= C.CURFEW_PROCESS_NEW_GROUP
	}
	args, err := c.arguments()
	return pinnedTexts(pins, args), options, err
}

// lastOfEach lets a later entry replace an earlier one, as os/exec does.
func lastOfEach(env []string) []string {
	places := make(map[string]int, len(env))
	var kept []string
	for _, entry := range env {
		name, _, _ := strings.Cut(entry, "=")
		if place, seen := places[name]; seen {
			kept[place] = entry
		} else {
			places[name] = len(kept)
			kept = append(kept, entry)
		}
	}
	return kept
}

func newRawResult() *C.curfew_process_result {
	return &C.curfew_process_result{size: C.sizeof_curfew_process_result, exit_code: -1}
}

func collect(raw *C.curfew_process_result, err error) (*Result, error) {
	captured := func(stream C.curfew_process_bytes) []byte {
		return bytes.Clone(unsafe.Slice((*byte)(unsafe.Pointer(stream.data)), stream.length))
	}
	result := &Result{
		Stdout:     captured(raw.out),
		Stderr:     captured(raw.err),
		Truncated:  raw.flags&C.CURFEW_PROCESS_TRUNCATED != 0,
		Pid:        int(max(raw.pid, 0)),
		ExitCode:   int(raw.exit_code),
		Signal:     syscall.Signal(raw.signal),
		Elapsed:    time.Duration(raw.elapsed),
		KillNeeded: raw.flags&C.CURFEW_PROCESS_KILL_NEEDED != 0,
		Survivors:  raw.flags&C.CURFEW_PROCESS_SURVIVORS != 0,
		UserTime:   time.Duration(raw.user_time),
		SystemTime: time.Duration(raw.system_time),
		PeakMemory: uint64(raw.peak_memory),
	}
	if raw.failed_call != nil && err != nil {
		err = fmt.Errorf("%w (in %s)", err, C.GoString(raw.failed_call))
	}
	C.curfew_process_result_free(raw)
	if err == nil && result.ExitCode != 0 {
		err = &ExitError{result}
	}
	return result, err
}

// A Process is a running tree.
type Process struct {
	Pid    int // the command's, for display
	raw    C.curfew_process
	done   chan struct{}
	result *Result
	err    error
}

// Start starts the command. ctx ends the tree whether or not anybody waits.
func (c *Cmd) Start(ctx context.Context) (*Process, error) {
	streams, err := c.newRelay()
	if err != nil {
		return nil, err
	}
	p, err := streams.cmd.start(ctx)
	if err != nil {
		return nil, streams.finish(ctx, nil, err)
	}
	streams.started()
	go p.supervise(ctx, c.op(), streams)
	return p, nil
}

func (c *Cmd) start(ctx context.Context) (*Process, error) {
	var pins runtime.Pinner
	defer pins.Unpin()
	argv, options, err := c.translate(&pins)
	if err != nil {
		return nil, err
	}
	op, err := begin(ctx, c.op())
	if err != nil {
		return nil, err
	}
	started := C.go_process_start(op.limit, op.labels, op.cell, argv, options)
	if err := op.end(&started); err != nil {
		return nil, err
	}
	p := &Process{Pid: int(C.curfew_process_pid(started.value)), raw: started.value, done: make(chan struct{})}
	return p, nil
}

func (p *Process) supervise(ctx context.Context, name string, streams *relay) {
	defer close(p.done)
	raw := newRawResult()
	op, err := begin(ctx, name)
	if err == nil {
		result := C.go_process_wait(op.limit, op.labels, op.cell, p.raw, raw)
		err = op.end(&result)
	}
	// If the wait couldn't even begin, the handle is still there. A command that has ended wins.
	if err != nil && C.curfew_process_stop(p.raw, raw) == 0 {
		err = nil
	}
	p.result, p.err = collect(raw, err)
	p.err = streams.finish(ctx, p.result, p.err)
}

// Wait waits for the command, and returns what [Cmd.Run] does. It may be called again.
func (p *Process) Wait() (*Result, error) {
	<-p.done
	return p.result, p.err
}

// Signal sends the command a signal. It fails with [os.ErrProcessDone] once that has ended.
func (p *Process) Signal(signal syscall.Signal) error { return p.signal(signal, 0) }

// SignalTree sends the whole tree a signal.
func (p *Process) SignalTree(signal syscall.Signal) error {
	return p.signal(signal, C.CURFEW_SIGNAL_TREE)
}

func (p *Process) signal(signal syscall.Signal, flags C.uint32_t) error {
	code := C.curfew_process_signal(p.raw, C.int(signal), flags)
	if code == -C.ESTALE || code == -C.ESRCH {
		return os.ErrProcessDone
	}
	return failure("signal", code)
}

// Inherited is the time left of the deadline that this process's parent put in CURFEW_DEADLINE,
// or [Forever].
func Inherited() (time.Duration, error) {
	left := C.go_inherited()
	return time.Duration(max(left, 0)), failure("read CURFEW_DEADLINE", left)
}
