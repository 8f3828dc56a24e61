package curfew

// #include <curfew/composer.h>
import "C"

import (
	"runtime"
	"time"
)

// Bulkhead caps how many calls are under way. Others wait in order of arrival, until their contexts
// are done. One that gets no place fails with an error that matches [ErrBulkheadFull].
type Bulkhead struct {
	Places  int           // how many run at a time: required
	Queue   int           // how many may wait: none by default
	MaxWait time.Duration // for a place: no limit of its own by default
}

// Around makes the policy.
func (b Bulkhead) Around(inner *Policy) (*Policy, error) {
	return newPolicy(inner, func(out **C.curfew_policy) C.int {
		return C.curfew_policy_bulkhead(C.uint32_t(count(b.Places)), &C.curfew_bulkhead_opts{
			size:     C.sizeof_curfew_bulkhead_opts,
			inner:    inner.pointer(),
			queue:    C.uint64_t(b.Queue),
			max_wait: C.int64_t(b.MaxWait),
		}, out)
	}, b.Places, b.Queue)
}

// BulkheadCounts is what a [Bulkhead] knows.
type BulkheadCounts struct {
	Running, Queued int
	Refused         uint64 // since the policy was made, those that were stopped in the queue included
}

// BulkheadCounts is for a policy from [Bulkhead]. For any other kind it fails with [syscall.EINVAL].
func (p *Policy) BulkheadCounts() (BulkheadCounts, error) {
	defer runtime.KeepAlive(p)
	raw := C.curfew_bulkhead_counts{size: C.sizeof_curfew_bulkhead_counts}
	err := failure("count bulkhead", C.curfew_bulkhead_count(p.pointer(), &raw))
	return BulkheadCounts{int(raw.running), int(raw.queued), uint64(raw.refused)}, err
}
