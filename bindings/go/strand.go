package curfew

/*
#include "callbacks.h"
#include "operation.h"

// What an attempt came to. Its value is a key, which Go mustn't see as a pointer.
typedef struct {
	int code;
	uintptr_t value;
	curfew_duration retry_after;
} go_answer;

typedef struct {
	int kind; // CURFEW_STEP_..., or an error
	int64_t number;
	curfew_token scope;
	go_ending ending;
} go_stepped;

static inline int go_work(void *key, curfew_attempt *attempt) {
	uintptr_t value = 0;
	const int code = curfewGoWork((uintptr_t)key, attempt, curfew_current(), &value);
	attempt->value = (void *)value;
	return code;
}

static inline void go_watch(void *key, const curfew_result *result) {
	go_ending ending = go_ending_of(result);
	curfewGoWatch((uintptr_t)key, &ending);
}

static inline void go_schedule(void *key, curfew_strand *strand) {
	curfewGoSchedule((uintptr_t)key, strand);
}

typedef struct {
	int error;
	curfew_strand *strand;
} go_strand;

// A frozen clock knows threads, not goroutines, so under one each strand keeps its thread.
static inline go_strand go_strand_new(const curfew_policy *policy, uintptr_t key, curfew_token parent,
                                      const go_labels *labels, bool strict, bool watched, bool scoped) {
	curfew_deadline next;
	const bool frozen = curfew_clock_next(&next) != -EPERM;
	const curfew_call_opts call = {.size = sizeof call,
	                               .key = labels != NULL ? labels->name : NULL,
	                               .parent = parent,
	                               .flags = strict ? CURFEW_CALL_STRICT : 0,
	                               .release = go_forget,
	                               .dispose = go_forget,
	                               .watcher = watched ? go_watch : NULL};
	const curfew_strand_opts options = {.size = sizeof options,
	                                    .schedule = go_schedule,
	                                    .context = (void *)key,
	                                    .flags = (scoped || frozen ? CURFEW_STRAND_CALLS_FN : 0) |
	                                             (frozen ? CURFEW_STRAND_BLOCKS : 0),
	                                    .idle = labels != NULL ? labels->idle : 0};
	go_strand made = {0};
	made.error = curfew_strand_new(policy, CURFEW_FOREVER, go_work, (void *)key, &call, &options, &made.strand);
	return made;
}

static inline go_stepped go_step(curfew_strand *strand, const go_labels *labels, go_answer answer) {
	curfew_attempt *attempt = curfew_strand_attempt(strand, NULL);
	if (attempt != NULL) {
		attempt->value = (void *)answer.value;
		attempt->retry_after = answer.retry_after;
	}
	curfew_result result = {.size = sizeof result};
	go_join_trace(labels);
	go_stepped stepped = {.kind = curfew_strand_step(strand, answer.code, &result)};
	go_leave(0, labels, NULL);
	if (stepped.kind == CURFEW_STEP_ATTEMPT) {
		stepped.number = curfew_strand_attempt(strand, &stepped.scope)->number;
	}
	stepped.ending = go_ending_of(&result);
	return stepped;
}
*/
import "C"

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// A call is what the strands of one [Call] share. The library decides what happens next, and
// goroutines do it: the caller's steps the first strand, and any other gets a new goroutine each
// time that it is due. So Go code runs on no thread of C's, and a wait holds none.
type call struct {
	ctx    context.Context
	limit  *tokenContext // stands for ctx in C; nil if that never ends
	labels *C.go_labels
	fn     func(context.Context) (answered, error)
	watch  func(answered, error) // or nil

	first atomic.Uintptr // the first strand's address, until that is done
	// Held by the caller, and unlocked to wake it. Unlike a channel, that works from outside a
	// testing/synctest bubble.
	due sync.Mutex

	mu       sync.Mutex
	returned bool
	panicked *PanicError
	stopped  map[error]error // the latest error of an attempt that was stopped, by how that was
}

// run makes the call, and returns how it ended.
func (c *call) run(policy *Policy, strict, scoped bool) (C.go_ending, error) {
	var parent Token
	if limit, needsWatching := limitOf(c.ctx); needsWatching || limit.parent != 0 {
		c.limit = newContext(c.ctx, Forever, 0)
		defer c.limit.cancel()
		if parent = c.limit.token; parent < 0 {
			return C.go_ending{}, failure("call", C.int64_t(parent))
		}
	}
	key := register(c)
	made := C.go_strand_new(policy.pointer(), key, C.curfew_token(parent), c.labels,
		C.bool(strict), c.watch != nil, C.bool(scoped))
	runtime.KeepAlive(policy)
	if made.error != 0 {
		callbacks.Delete(key)
		return C.go_ending{}, failure("call", made.error)
	}
	c.due.Lock()
	c.first.Store(uintptr(unsafe.Pointer(made.strand)))
	stepped := C.go_step(made.strand, c.labels, C.go_answer{})
	if stepped.kind >= 0 {
		for stepped = c.proceed(made.strand, stepped); stepped.kind == C.CURFEW_STEP_WAIT; {
			c.due.Lock()
			stepped = c.proceed(made.strand, c.step(made.strand, C.go_answer{}))
		}
	}
	c.first.Store(0) // before another strand can be given its address
	C.curfew_strand_free(made.strand)
	return stepped.ending, failure("call", stepped.kind)
}

// step is for a call that is under way, which has to be seen through. A step fails only if a new
// thread finds no memory for what the library keeps for it.
func (c *call) step(strand *C.curfew_strand, answer C.go_answer) C.go_stepped {
	for {
		if stepped := C.go_step(strand, c.labels, answer); stepped.kind >= 0 {
			return stepped
		}
		time.Sleep(time.Millisecond)
	}
}

// proceed makes the attempts that a strand asks for, until it waits or is done.
func (c *call) proceed(strand *C.curfew_strand, stepped C.go_stepped) C.go_stepped {
	for stepped.kind == C.CURFEW_STEP_ATTEMPT {
		stepped = c.step(strand, c.attempt(int(stepped.number), Token(stepped.scope)))
	}
	return stepped
}

func (c *call) schedule(strand *C.curfew_strand) {
	if uintptr(unsafe.Pointer(strand)) == c.first.Load() {
		c.due.Unlock()
		return
	}
	go func() {
		if c.proceed(strand, c.step(strand, C.go_answer{})).kind == C.CURFEW_STEP_DONE {
			C.curfew_strand_free(strand)
		}
	}()
}

func (c *call) attempt(number int, scope Token) C.go_answer {
	ctx := newContext(context.WithValue(context.WithoutCancel(c.ctx), attemptKey{}, number), Forever, scope)
	ctx.origin = c.limit
	defer ctx.cancel()
	var made answered
	var err error
	if p := catch(func() { made, err = c.fn(ctx) }); p != nil {
		c.notePanic(p)
		return C.go_answer{code: failedForGood}
	}
	if c.limit != nil {
		c.limit.catchUp() // fn may have seen the caller's context end before C has
	}
	if err == nil {
		return C.go_answer{value: register(made)}
	}
	answer := C.go_answer{code: failed}
	if advice := (*advised)(nil); errors.As(err, &advice) {
		answer.retry_after = C.int64_t(advice.wait)
	}
	if stopped := C.curfew_token_check(C.curfew_token(scope)); stopped != 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.stopped == nil {
			c.stopped = map[error]error{}
		}
		c.stopped[verdictError(stopped)] = err
		answer.code = stopped
		return answer
	}
	if answer.retry_after < 0 {
		answer.code, answer.retry_after = failedForGood, 0
	}
	answer.value = register(made)
	return answer
}

// claim returns the answer that the library has chosen, or else why there is none.
func (c *call) claim(ending *C.go_ending) (answered, error) {
	if ending.outcome == C.CURFEW_OUTCOME_OK || ending.outcome == C.CURFEW_OUTCOME_ERROR {
		if claimed, ok := callbacks.LoadAndDelete(ending.value); ok {
			return claimed.(answered), nil
		}
		if refused := refusalOf(ending); refused != nil {
			return nil, refused
		}
		return nil, failure("call", ending.code)
	}
	reason := Reason(ending.reason)
	stop := &StopError{
		Op:      "call",
		Reason:  reason,
		Hard:    ending.outcome == C.CURFEW_OUTCOME_HARD_TIMEOUT,
		Used:    time.Duration(ending.elapsed),
		Refused: refusalOf(ending),
		cause:   causeOfStop(c.ctx, reason),
	}
	stop.Idle = stop.Timeout() && c.labels != nil && c.labels.idle != 0 && c.labels.idle == ending.budget &&
		ending.flags&C.CURFEW_RESULT_INHERITED != 0
	c.mu.Lock()
	defer c.mu.Unlock()
	stop.Err = c.stopped[reason.err()]
	return nil, stop
}

// guard runs one of the call's hooks, and treats a panic in it as one in the work.
func (c *call) guard(hook func()) {
	if p := catch(hook); p != nil {
		c.notePanic(p)
	}
}

func (c *call) notePanic(p *PanicError) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.returned {
		crash(p)
	}
	if c.panicked == nil {
		c.panicked = p
	}
}

func (c *call) close() *PanicError {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.returned = true
	return c.panicked
}
