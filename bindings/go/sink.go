package curfew

/*
#include "callbacks.h"
#include <curfew/curfew.h>

static inline void go_event(void *key, const curfew_event *event) {
	curfewGoEvent((uintptr_t)key, (curfew_event *)event);
}

static inline curfew_sink go_sink(curfew_sink_opts options, uintptr_t key) {
	options.release = go_forget;
	const curfew_event_fn on_start = (options.flags & CURFEW_SINK_STARTS) != 0 ? go_event : NULL;
	options.flags &= ~(uint64_t)CURFEW_SINK_STARTS; // which is only for logs and collectors
	return curfew_sink_callbacks(on_start, go_event, (void *)key, &options);
}
*/
import "C"

import (
	"context"
	"fmt"
	"runtime"
	"time"
)

// SinkOptions tell what a sink takes. By default that is every finish and instant.
type SinkOptions struct {
	Capacity     int    // events that its queue holds: 4,096 by default. More are dropped and counted
	Starts       bool   // takes starts too
	ProblemsOnly bool   // leaves out starts, and whatever succeeded
	Service      string // OTLP's service.name
}

func (o SinkOptions) translate() C.curfew_sink_opts {
	options := C.curfew_sink_opts{size: C.sizeof_curfew_sink_opts, capacity: C.size_t(o.Capacity)}
	if o.Starts {
		options.flags |= C.CURFEW_SINK_STARTS
	}
	if o.ProblemsOnly {
		options.flags |= C.CURFEW_SINK_PROBLEMS
	}
	return options
}

// A Sink receives the process's events through a queue, so the work never waits for it. Go runs no
// C exit handlers: close a sink before the program ends, or its last events are lost.
type Sink struct{ raw C.curfew_sink }

func newSink(raw C.curfew_sink) (*Sink, error) {
	if raw < 0 {
		return nil, failure("add sink", raw)
	}
	return &Sink{raw}, nil
}

// NewSink adds a sink that calls fn with each event, one at a time and in order.
func NewSink(options SinkOptions, fn func(Event)) (*Sink, error) {
	key := register(fn)
	sink, err := newSink(C.go_sink(options.translate(), key))
	if err != nil {
		callbacks.Delete(key)
	}
	return sink, err
}

// A Format is how a log spells its lines.
type Format int32

const (
	FormatLogfmt Format = C.CURFEW_FORMAT_LOGFMT
	FormatJSON   Format = C.CURFEW_FORMAT_JSON
	FormatOTLP   Format = C.CURFEW_FORMAT_OTLP // OpenTelemetry spans, as OTLP/JSON
)

// LogToFile adds a sink that appends a line for each event to a file, which it creates if need be.
func LogToFile(path string, format Format, options SinkOptions) (*Sink, error) {
	if hasNUL(path, options.Service) {
		return newSink(-C.EINVAL)
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	raw := options.translate()
	raw.service = pinnedText(&pins, options.Service)
	return newSink(C.curfew_sink_log(pinnedText(&pins, path), C.int(format), &raw))
}

// Flush waits until the events so far are delivered or lost, for at most limit.
func (s *Sink) Flush(limit time.Duration) error {
	return sinkError("flush sink", C.curfew_sink_flush(s.raw, C.int64_t(limit)))
}

// Close removes the sink, allowing 5 s for the events that are queued.
func (s *Sink) Close() error {
	return sinkError("close sink", C.curfew_sink_remove(s.raw, C.int64_t(5*time.Second)))
}

func sinkError(op string, code C.int) error {
	if code == -C.ETIMEDOUT {
		return fmt.Errorf("curfew: %s: %w", op, context.DeadlineExceeded)
	}
	return failure(op, code)
}

// Counts tells how many events were delivered and how many dropped, and the latest failure to write.
func (s *Sink) Counts() (delivered, lost uint64, err error) {
	counts := C.curfew_sink_counts{size: C.sizeof_curfew_sink_counts}
	if code := C.curfew_sink_count(s.raw, &counts); code < 0 {
		return 0, 0, failure("count events", code)
	}
	return uint64(counts.delivered), uint64(counts.lost), failure("write events", counts.error)
}
