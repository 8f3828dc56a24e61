package curfew

/*
#include "operation.h"

static inline go_result go_sleep(GO_CONTEXT, curfew_duration duration) {
	GO_OPERATE(curfew_sleep(duration));
}

// Leaves the scope open, unless it has stopped already.
static inline go_result go_begin(GO_CONTEXT) {
	const bool interrupt = labels != NULL && labels->interrupt;
	const curfew_token scope = go_enter(limit, labels, cell, interrupt ? CURFEW_SCOPE_INTERRUPT : 0);
	const int stopped = scope > 0 ? curfew_check() : 0;
	go_result result = {.value = stopped != 0 ? stopped : scope};
	if (result.value < 0) {
		go_leave(scope, labels, &result.report);
	}
	return result;
}

// Leaves the scope, unless the work in it was cut short.
static inline bool go_leave_if_whole(curfew_token scope, const go_labels *labels) {
	if (curfew_was_cut_short()) {
		return false;
	}
	go_leave(scope, labels, NULL);
	return true;
}

static inline curfew_report go_leave_reporting(curfew_token scope, const go_labels *labels, bool failed) {
	curfew_report report = {0};
	if (failed) {
		curfew_token_check(scope); // foreign code may have kept the deadline with a timer of its own
	}
	go_leave(scope, labels, &report);
	return report;
}
*/
import "C"

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"
)

type labelsKey struct{}

func labelsOf(ctx context.Context) *C.go_labels {
	labels, _ := ctx.Value(labelsKey{}).(*C.go_labels)
	return labels
}

func withLabels(ctx context.Context, change func(*C.go_labels)) context.Context {
	labels := new(C.go_labels)
	if inherited := labelsOf(ctx); inherited != nil {
		*labels = *inherited
	}
	change(labels)
	return context.WithValue(ctx, labelsKey{}, labels)
}

// WithName names the operations under the context in events. The first 63 bytes are kept.
func WithName(ctx context.Context, name string) context.Context {
	return withLabels(ctx, func(labels *C.go_labels) { copyText(labels.name[:], name) })
}

// WithIdle makes each operation under the context time out once its I/O has waited this long
// without progress. That doesn't end the context.
func WithIdle(ctx context.Context, limit time.Duration) context.Context {
	return withLabels(ctx, func(labels *C.go_labels) { labels.idle = C.int64_t(max(limit, 1)) })
}

// WithInterrupt makes [Do] under the context end any system call in which its thread is blocked once
// the context is done: C's, and those of package syscall. It needs no ambient package. Waits in
// Go's own scheduler, such as a channel's, a net.Conn's or time.Sleep, aren't system calls.
func WithInterrupt(ctx context.Context) context.Context {
	return withLabels(ctx, func(labels *C.go_labels) { labels.interrupt = true })
}

// WithTraceparent makes the spans of the operations under the context part of the trace that a
// W3C traceparent header names. An unreadable one is ignored.
func WithTraceparent(ctx context.Context, value string) context.Context {
	return withLabels(ctx, func(labels *C.go_labels) { copyText(labels.traceparent[:], value) })
}

// An operation is what C needs in order to obey a context for the length of one call.
type operation struct {
	ctx    context.Context
	name   string
	limit  C.go_limit
	labels *C.go_labels
	cell   *C.int64_t  // see operation.h; nil if C hears of the context's end by itself
	stop   func() bool // of the function that writes to the cell
}

func begin(ctx context.Context, name string) (operation, error) {
	op := operation{ctx: ctx, name: name, labels: labelsOf(ctx)}
	var needsWatching bool
	op.limit, needsWatching = limitOf(ctx)
	if !needsWatching {
		return op, nil
	}
	if ctx.Err() != nil {
		return op, doneError(ctx, name)
	}
	cell := new(atomic.Int64)
	op.cell = (*C.int64_t)(unsafe.Pointer(cell))
	op.stop = context.AfterFunc(ctx, func() {
		how := howItEnded(ctx)
		if scope := cell.Swap(int64(how)); scope > 0 {
			C.go_stop(C.curfew_token(scope), how)
		}
	})
	return op, nil
}

func howItEnded(ctx context.Context) C.int64_t {
	if ctx.Err() == context.DeadlineExceeded {
		return C.GO_EXPIRED
	}
	return C.GO_CANCELED
}

func (op *operation) unwatch() {
	if op.stop != nil {
		op.stop()
	}
}

// end gives the operation's error, if it has one.
func (op *operation) end(result *C.go_result) error {
	op.unwatch()
	switch code := result.value; {
	case code >= 0:
		return nil
	// The kernel's own timeouts leave the scope running.
	case (code == -C.ETIMEDOUT || code == -C.ECANCELED) && result.report.reason != 0:
		return reportError(op.ctx, op.name, &result.report)
	// The context's token has been released.
	case code == -C.ESTALE && op.limit.parent != 0 && op.ctx.Err() != nil:
		return doneError(op.ctx, op.name)
	}
	return failure(op.name, result.value)
}

// Sleep waits on libcurfew's clock, unless ctx is done first.
func Sleep(ctx context.Context, duration time.Duration) error {
	op, err := begin(ctx, "sleep")
	if err != nil {
		return err
	}
	result := C.go_sleep(op.limit, op.labels, op.cell, C.int64_t(duration))
	return op.end(&result)
}

// Do runs fn on one OS thread, inside a libcurfew scope that stops when ctx is done. The C code
// that fn calls obeys that scope: any libcurfew call, and with [WithInterrupt] or the ambient
// package, the plain blocking calls of any library. Goroutines that fn starts are not in it.
//
// If fn fails and the scope has stopped, the error is a [*StopError] that wraps fn's. A success is
// replaced only if fn was told of the stop by an answer that looks whole, such as an end of file
// or a sleep that ended early. If ctx is done already, fn isn't called.
//
// The thread is locked, so Go ends the program if fn advances an iterator from [iter.Pull] that was
// made outside it, or the other way round.
func Do(ctx context.Context, fn func() error) error { return do(ctx, fn, nil) }

// DoReport is [Do], and tells whether fn ran, and whether it returned late.
func DoReport(ctx context.Context, fn func() error) (report Report, err error) {
	err = do(ctx, fn, &report)
	if stop := (*StopError)(nil); report.Attempts == 0 && errors.As(err, &stop) {
		report.Refused = ErrAlreadyStopped
	}
	return report, err
}

func do(ctx context.Context, fn func() error, out *Report) (err error) {
	op, err := begin(ctx, "do")
	if err != nil {
		return err
	}
	var start time.Time
	if out != nil {
		start = time.Now()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	entered := C.go_begin(op.limit, op.labels, op.cell)
	if entered.value < 0 {
		return op.end(&entered)
	}
	defer func() {
		op.unwatch()
		if err == nil && out == nil && C.go_leave_if_whole(entered.value, op.labels) {
			return
		}
		if op.cell != nil && ctx.Err() != nil { // fn may have seen that before C has
			C.go_stop(entered.value, howItEnded(ctx))
		}
		report := C.go_leave_reporting(entered.value, op.labels, err != nil)
		if out != nil {
			*out = Report{Late: report.reason != 0 || report.overrun > 0, Attempts: 1, Elapsed: time.Since(start)}
		}
		if (err != nil || report.flags&C.CURFEW_REPORT_CUT_SHORT != 0) && report.reason != 0 {
			stop := reportError(ctx, op.name, &report)
			stop.Err = err
			err = stop
		}
	}()
	return fn()
}

// Current is the innermost scope of the calling thread, or 0. It means something only where the
// goroutine can't change threads: inside [Do], and in a function that C has called. There,
// [WithToken] turns it into a context.
func Current() Token { return Token(C.curfew_current()) }
