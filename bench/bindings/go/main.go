// What work that finishes in time pays, beside C and the standard library.
package main

/*
#cgo LDFLAGS: -lc-loops
#include <stdint.h>

void loop_scopes(uint64_t count);
uint64_t loop_checks(uint64_t count);

static void nothing(void) {}
*/
import "C"

import (
	"context"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

// The cases take turns, so that drift in the machine's speed hits them all.
const rounds = 5

type maker func(context.Context, time.Duration) (context.Context, context.CancelFunc)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func openAndClose(withTimeout maker) func(*testing.B) {
	return func(b *testing.B) {
		for range b.N {
			_, cancel := withTimeout(context.Background(), 5*time.Second)
			cancel()
		}
	}
}

// under repeats a step in one context, and reports the cgo calls of each.
func under(withTimeout maker, step func(context.Context)) func(*testing.B) {
	return func(b *testing.B) {
		ctx, cancel := withTimeout(context.Background(), time.Minute)
		defer cancel()
		before := runtime.NumCgoCall()
		for range b.N {
			step(ctx)
		}
		b.ReportMetric(float64(runtime.NumCgoCall()-before)/float64(b.N), "cgo")
	}
}

func main() {
	testing.Init()
	check(flag.Set("test.benchtime", "150ms"))
	flag.Parse()
	defer fmt.Print(bursts())

	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_NONBLOCK, 0)
	check(err)
	reader, buffer := os.NewFile(uintptr(fds[0]), "reader"), make([]byte, 1)
	check(reader.SetReadDeadline(time.Now().Add(time.Hour)))
	afterWrite := func(read func(context.Context) (int, error)) func(context.Context) {
		return func(ctx context.Context) {
			_, err := syscall.Write(fds[1], buffer)
			check(err)
			_, err = read(ctx)
			check(err)
		}
	}
	ourRead := afterWrite(func(ctx context.Context) (int, error) { return curfew.Read(ctx, fds[0], buffer) })
	goRead := afterWrite(func(context.Context) (int, error) { return reader.Read(buffer) })
	ask := func(ctx context.Context) { check(ctx.Err()) }
	do := func(ctx context.Context) { check(curfew.Do(ctx, func() error { return nil })) }
	calling := func(policy *curfew.Policy, err error) func(context.Context) {
		check(err)
		return func(ctx context.Context) {
			_, err := curfew.Call(ctx, policy, func(context.Context) (int, error) { return 0, nil })
			check(err)
		}
	}

	cases := []struct {
		name      string
		run       func(*testing.B)
		operation bool // it has the target of one cgo call
	}{
		{"C: scope", func(b *testing.B) { C.loop_scopes(C.uint64_t(b.N)) }, false},
		{"C: check", func(b *testing.B) { C.loop_checks(C.uint64_t(b.N)) }, false},
		{"an empty cgo call", under(context.WithTimeout, func(context.Context) { C.nothing() }), false},
		{"context.WithTimeout and cancel", openAndClose(context.WithTimeout), false},
		{"curfew.WithTimeout and cancel", openAndClose(curfew.WithTimeout), false},
		{"Err of a standard context", under(context.WithTimeout, ask), false},
		{"Err of a curfew context", under(curfew.WithTimeout, ask), true},
		{"Do under a standard context", under(context.WithTimeout, do), false},
		{"Do under a curfew context", under(curfew.WithTimeout, do), false},
		{"Call with a timeout", under(context.WithTimeout, calling(curfew.Timeout(time.Minute, nil))), false},
		{"Call that walks away", under(context.WithTimeout, calling(curfew.WalkAway(time.Minute, nil))), false},
		{"write, then os.File.Read with a deadline", under(context.WithTimeout, goRead), false},
		{"write, then Read under a standard context", under(context.WithTimeout, ourRead), true},
		{"write, then Read under a curfew context", under(curfew.WithTimeout, ourRead), true},
	}
	results := make([][]testing.BenchmarkResult, len(cases))
	for range rounds {
		for i, each := range cases {
			results[i] = append(results[i], testing.Benchmark(each.run))
		}
	}

	medians := map[string]float64{}
	for i, each := range cases {
		var times, calls []float64
		for _, result := range results[i] {
			times = append(times, float64(result.T)/float64(result.N))
			calls = append(calls, result.Extra["cgo"])
		}
		slices.Sort(times)
		medians[each.name] = times[rounds/2]
		fmt.Printf("%9.2f ns  %d allocations  %s\n", times[rounds/2], results[i][0].AllocsPerOp(), each.name)
		if most := slices.Max(calls); each.operation {
			defer fmt.Print(verdict(most, 1, "cgo calls for "+each.name))
		}
	}
	fmt.Print(verdict(medians["Err of a curfew context"]/medians["Err of a standard context"], 2,
		"Err of a curfew context / of a standard one"))
}
