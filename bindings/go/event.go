package curfew

// #include <curfew/telemetry.h>
import "C"

import (
	"context"
	"log/slog"
	"time"
)

// An Event is the record of something that libcurfew timed, stopped or refused, in Go or in C.
// Its strings are spelt as in the library's logs, and are empty where they don't apply.
type Event struct {
	Time    time.Time
	Kind    string // "scope", "call", "retry", "process", "header_rejected"...
	Start   bool   // it marks the start of some work, not its finish or an instant
	Name    string // from WithName
	Outcome string // "ok", "error", "cancelled", "timeout", "soft_timeout" or "hard_timeout"
	Reason  Reason
	Limit   string // which ran out: "total", "idle" or "grace"

	Budget  time.Duration // Forever for no limit
	Elapsed time.Duration
	Overrun time.Duration
	Overdue bool   // it ended past its deadline without being stopped, or hasn't ended yet
	Origin  string // the service that set the deadline, if a header named it

	Call     string // the call that was blocked when the work was stopped
	Strategy string
	Detail   string
	Attempt  int
	Code     int   // with "error": a negative errno, or the work's own code
	Value    int64 // as the kind says
	ID       int64 // the same in a start and its finish
	Parent   int64 // the ID of the work that this is part of
}

var limitNames = map[C.int32_t]string{
	C.CURFEW_LIMIT_TOTAL: "total", C.CURFEW_LIMIT_IDLE: "idle", C.CURFEW_LIMIT_GRACE: "grace",
}

func newEvent(raw *C.curfew_event) Event {
	event := Event{
		Time:     time.Unix(0, int64(raw.time)),
		Kind:     C.GoString(C.curfew_event_kind_name(C.int(raw.kind))),
		Start:    raw.phase == C.CURFEW_PHASE_START,
		Name:     textIn(raw.name[:]),
		Reason:   Reason(raw.reason),
		Limit:    limitNames[raw.limit],
		Budget:   time.Duration(raw.budget),
		Elapsed:  time.Duration(raw.elapsed),
		Overrun:  time.Duration(raw.overrun),
		Overdue:  raw.flags&C.CURFEW_EVENT_OVERDUE != 0,
		Origin:   textIn(raw.origin[:]),
		Call:     textIn(raw.call[:]),
		Strategy: textIn(raw.strategy[:]),
		Detail:   textIn(raw.detail[:]),
		Attempt:  int(raw.attempt),
		Code:     int(raw.error),
		Value:    int64(raw.value),
		ID:       int64(raw.id),
		Parent:   int64(raw.parent),
	}
	if raw.outcome != C.CURFEW_OUTCOME_NONE {
		event.Outcome = C.GoString(C.curfew_outcome_name(C.int(raw.outcome)))
	}
	return event
}

// Level is Warn for a timeout or an error, Info for a cancel, and otherwise Debug.
func (e Event) Level() slog.Level {
	switch e.Outcome {
	case "", "ok":
		return slog.LevelDebug
	case "cancelled":
		return slog.LevelInfo
	}
	return slog.LevelWarn
}

// LogValue is a group of the fields that apply.
func (e Event) LogValue() slog.Value {
	var attrs []slog.Attr
	add := func(applies bool, key string, value any) {
		if applies {
			attrs = append(attrs, slog.Any(key, value))
		}
	}
	add(true, "kind", e.Kind)
	add(e.Start, "start", true)
	add(e.Name != "", "name", e.Name)
	add(e.Outcome != "", "outcome", e.Outcome)
	if e.Reason != ReasonNone {
		add(true, "reason", e.Reason.String())
	}
	add(e.Limit != "", "limit", e.Limit)
	add(e.Budget != Forever, "budget", e.Budget)
	add(e.Elapsed != 0, "elapsed", e.Elapsed)
	add(e.Overrun != 0, "overrun", e.Overrun)
	add(e.Call != "", "call", e.Call)
	add(e.Strategy != "", "strategy", e.Strategy)
	add(e.Detail != "", "detail", e.Detail)
	add(e.Attempt != 0, "attempt", e.Attempt)
	add(e.Code != 0, "code", e.Code)
	add(e.Value != 0, "value", e.Value)
	add(e.ID != 0, "id", e.ID)
	add(e.Parent != 0, "parent", e.Parent)
	return slog.GroupValue(attrs...)
}

// LogTo adds a sink that passes events to a logger, each at its own time and [Event.Level].
func LogTo(logger *slog.Logger, options SinkOptions) (*Sink, error) {
	return NewSink(options, func(e Event) {
		ctx, handler := context.Background(), logger.Handler()
		if handler.Enabled(ctx, e.Level()) {
			record := slog.NewRecord(e.Time, e.Level(), "curfew", 0)
			record.AddAttrs(e.LogValue().Group()...)
			_ = handler.Handle(ctx, record) // as slog.Logger does
		}
	})
}
