package main

import (
	"context"
	"fmt"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"libcurfew.invalid/curfew"
)

func takeTenMilliseconds(ctx context.Context) (int, error) {
	select {
	case <-time.After(10 * time.Millisecond):
		return 0, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// burst makes calls all at once, each with a second to finish in, and returns how many failed.
func burst(name string, calls int, call func(context.Context) (int, error)) int64 {
	var group sync.WaitGroup
	var failed atomic.Int64
	start := time.Now()
	for range calls {
		group.Add(1)
		go func() {
			defer group.Done()
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			if _, err := call(ctx); err != nil {
				failed.Add(1)
			}
		}()
	}
	group.Wait()
	fmt.Printf("%9.1f ms  %d threads so far  %d %s at once\n",
		time.Since(start).Seconds()*1000, pprof.Lookup("threadcreate").Count(), calls, name)
	return failed.Load()
}

// bursts must come first, since a process's first burst is the hardest. It returns the verdicts.
func bursts() (verdicts string) {
	for _, calls := range []int{400, 10_000} {
		var options curfew.CallOptions[int]
		if calls == 10_000 {
			options.Threading = curfew.ThreadingPlain // Go allows no more threads than that
		}
		hedged, err := curfew.Hedge{Delay: 50 * time.Millisecond}.Around(nil)
		check(err)
		failed := burst("hedged 10 ms calls", calls, func(ctx context.Context) (int, error) {
			return curfew.CallWith(ctx, hedged, options, takeTenMilliseconds)
		})
		burst("plain 10 ms calls", calls, takeTenMilliseconds)
		verdicts += verdict(float64(failed), 0, fmt.Sprintf("false timeouts in %d hedged calls at once", calls))
	}
	return verdicts
}

// verdict is a line for tools/bench.
func verdict(value float64, most int, what string) string {
	word := map[bool]string{true: "met", false: "MISSED"}[value <= float64(most)]
	return fmt.Sprintf("%-6s %9.3f  <= %-7d Go: %s\n", word, value, most, what)
}
