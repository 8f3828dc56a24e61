package curfew

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

// ErrTruncated tells that a command succeeded, but wrote more than the 8 MiB that are captured of a
// stream by default. The [Result] has the first part. Set [Cmd.Cap], or give it a writer.
var ErrTruncated = errors.New("curfew: the command's output was cut short: set Cap, or give it a writer")

// Once the context is done and the tree is gone, a writer has this long to take what is left.
const writerPatience = time.Second

// A relay connects one run of a command to readers and writers, through pipes.
type relay struct {
	cmd     Cmd        // a copy, with the command's ends of the pipes for its files
	theirs  []*os.File // those ends
	input   *os.File   // our ends
	outputs []*os.File
	copied  chan struct{} // a message for each of the outputs

	mu  sync.Mutex
	err error // the first of a reader or writer
}

func (c *Cmd) newRelay() (*relay, error) {
	if c.StdinReader != nil && (c.Stdin != nil || len(c.Input) > 0) || c.StdoutWriter != nil && c.Stdout != nil ||
		c.StderrWriter != nil && (c.Stderr != nil || c.MergeStderr) {
		return nil, fmt.Errorf("curfew: a Cmd needs one use for each stream: %w", syscall.EINVAL)
	}
	r := &relay{cmd: *c, copied: make(chan struct{}, 2)}
	var failures [3]error
	if c.StdinReader != nil {
		r.cmd.Stdin, failures[0] = r.pipeFrom(c.StdinReader)
	}
	if c.StdoutWriter != nil {
		r.cmd.Stdout, failures[1] = r.pipeTo(c.StdoutWriter)
	}
	if c.StderrWriter != nil && isSame(c.StderrWriter, c.StdoutWriter) {
		r.cmd.MergeStderr = true // which keeps the order, and calls it from one goroutine
	} else if c.StderrWriter != nil {
		r.cmd.Stderr, failures[2] = r.pipeTo(c.StderrWriter)
	}
	if err := errors.Join(failures[:]...); err != nil {
		r.finish(context.Background(), nil, err)
		return nil, err
	}
	return r, nil
}

// isSame is false for writers that can't be compared.
func isSame(a, b io.Writer) bool {
	defer func() { _ = recover() }()
	return a == b
}

func (r *relay) pipeFrom(source io.Reader) (*os.File, error) {
	if file, ok := source.(*os.File); ok {
		return file, nil
	}
	theirs, ours, err := os.Pipe()
	if err == nil {
		r.theirs, r.input = append(r.theirs, theirs), ours
	}
	return theirs, err
}

func (r *relay) pipeTo(target io.Writer) (*os.File, error) {
	if file, ok := target.(*os.File); ok {
		return file, nil
	}
	ours, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	r.theirs, r.outputs = append(r.theirs, theirs), append(r.outputs, ours)
	go func() {
		_, err := io.Copy(target, &endableReader{pipe: ours, left: -1})
		r.note(err)
		ours.Close() // after a writer's error, the command gets SIGPIPE
		r.copied <- struct{}{}
	}()
	return theirs, nil
}

// An endableReader reads a command's output. A deadline tells that the command has ended: what is
// in the pipe then is the rest, and what the command has left running isn't waited for.
type endableReader struct {
	pipe *os.File
	left int // negative until the command has ended
}

func (e *endableReader) Read(buffer []byte) (int, error) {
	if e.left < 0 {
		if n, err := e.pipe.Read(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		var waiting int32
		raw, err := e.pipe.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) {
				syscall.Syscall(syscall.SYS_IOCTL, fd, syscall.TIOCINQ, uintptr(unsafe.Pointer(&waiting)))
			})
		}
		if err = errors.Join(err, e.pipe.SetReadDeadline(time.Time{})); err != nil {
			return 0, err
		}
		e.left = int(waiting)
	}
	if e.left == 0 {
		return 0, io.EOF
	}
	n, err := e.pipe.Read(buffer[:min(len(buffer), e.left)])
	e.left -= n
	return n, err
}

// started is for when the command has its ends. Until then, nothing is taken from the reader.
func (r *relay) started() {
	r.closeTheirs()
	if r.input == nil {
		return
	}
	go func() {
		// A command need not read all its input.
		if _, err := io.Copy(r.input, r.cmd.StdinReader); !errors.Is(err, syscall.EPIPE) && !errors.Is(err, os.ErrClosed) {
			r.note(err)
		}
		r.input.Close()
	}()
}

func (r *relay) closeTheirs() {
	for _, file := range r.theirs {
		file.Close()
	}
}

func (r *relay) note(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		r.err = err
	}
}

// finish waits for the writers of a command that has ended, or never started, and gives the run's
// error. A reader that is blocked can't be stopped, and is left.
func (r *relay) finish(ctx context.Context, result *Result, err error) error {
	r.closeTheirs()
	if r.input != nil {
		r.input.Close()
	}
	for _, pipe := range r.outputs {
		pipe.SetReadDeadline(time.Unix(0, 0)) // it fails only for one that is closed already
	}
	if len(r.outputs) > 0 && !r.awaitWriters(ctx) && err == nil {
		err = doneError(ctx, r.cmd.op())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err != nil && r.err != nil:
		return fmt.Errorf("%w, after its stream had failed: %w", err, r.err)
	case err != nil:
		return r.cmd.asExecWould(err)
	case r.err == nil && result.Truncated && r.cmd.Cap == 0:
		return ErrTruncated
	}
	return r.err
}

func (r *relay) awaitWriters(ctx context.Context) bool {
	done := ctx.Done()
	var patience <-chan time.Time
	for left := len(r.outputs); left > 0; {
		select {
		case <-r.copied:
			left--
		case <-done:
			done, patience = nil, time.After(writerPatience)
		case <-patience:
			return false
		}
	}
	return true
}
