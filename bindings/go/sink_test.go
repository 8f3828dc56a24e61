package curfew_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"libcurfew.invalid/curfew"
)

func TestATimeoutReachesSlogAsAWarning(t *testing.T) {
	var output bytes.Buffer
	handler := slog.NewJSONHandler(&output, &slog.HandlerOptions{Level: slog.LevelWarn})
	sink := must(curfew.LogTo(slog.New(handler), curfew.SinkOptions{}))
	fd, _ := socketPair(t)
	curfew.Sleep(background, 0)
	curfew.Read(curfew.WithIdle(curfew.WithName(background, "a\n"+strings.Repeat("é", 40)), short), fd, make([]byte, 1))
	want(t, sink.Close(), nil)
	wantError(t, sink.Close(), syscall.ESTALE)

	var line map[string]any
	want(t, json.Unmarshal(output.Bytes(), &line), nil)
	for key, value := range map[string]any{
		"level": "WARN", "kind": "scope", "name": "a\n" + strings.Repeat("é", 30), "outcome": "timeout",
		"limit": "idle", "call": "read", "budget": float64(short),
	} {
		want(t, line[key], value)
	}
}

func TestASinkGetsStartsAndCountsThem(t *testing.T) {
	events := make(chan curfew.Event, 2)
	sink := must(curfew.NewSink(curfew.SinkOptions{Starts: true}, func(e curfew.Event) {
		if e.Name == "nap" {
			events <- e
		}
	}))
	defer sink.Close()
	curfew.Sleep(curfew.WithName(background, "nap"), short)
	start, finish := receive(t, events), receive(t, events)
	want(t, start.Start && !finish.Start && start.ID == finish.ID && finish.Elapsed >= short, true)
	want(t, sink.Flush(long), nil)
	delivered, lost, err := sink.Counts()
	want(t, delivered >= 2 && lost == 0 && err == nil, true)
}

func TestATraceparentAppliesToItsOwnOperationsOnly(t *testing.T) {
	const trace = "0af7651916cd43dd8448eb211c80319c"
	path := filepath.Join(t.TempDir(), "spans")
	sink := must(curfew.LogToFile(path, curfew.FormatOTLP, curfew.SinkOptions{Service: "shop"}))
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	curfew.Sleep(curfew.WithTraceparent(background, "00-"+trace+"-b7ad6b7169203331-01"), 0)
	curfew.Sleep(background, 0)
	want(t, sink.Close(), nil)
	spans := string(must(os.ReadFile(path)))
	want(t, strings.Count(spans, trace) == 1 && strings.Count(spans, `"traceId"`) >= 2 && strings.Contains(spans, "shop"), true)
}
