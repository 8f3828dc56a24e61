package curfew

/*
#include "callbacks.h"
#include "operation.h"

typedef struct {
	curfew_token token;
	curfew_deadline at;
	curfew_duration left;
	int orphaned; // a parent had ended, so the token has none and is for Go to stop
} go_made;

static inline go_made go_token_for(go_limit limit, curfew_duration budget, curfew_token other) {
	const curfew_token parents[] = {limit.parent, other};
	const curfew_token_opts options = {.size = sizeof options, .parents = parents,
	                                   .parent_count = (limit.parent | other) != 0 ? 2 : 0};
	const curfew_deadline now = curfew_now();
	budget = budget < limit.budget ? budget : limit.budget;
	go_made made = {.at = limit.at};
	if (budget < limit.at.ns - now.ns) {
		made.at.ns = now.ns + (budget > 0 ? budget : 0);
	}
	curfew_deadline others = made.at;
	if (other != 0 && curfew_token_deadline(other, &others) == 0 && curfew_token_check(other) == 0) {
		made.at = curfew_deadline_min(made.at, others);
	}
	made.token = curfew_token_new_at(made.at, &options);
	made.orphaned = made.token == -ESTALE || made.token == -EINVAL;
	if (made.orphaned) {
		made.token = curfew_token_new_at(made.at, NULL);
	}
	made.left = made.at.ns == INT64_MAX ? CURFEW_FOREVER : made.at.ns - now.ns;
	return made;
}

static inline int go_token_stop(curfew_token token, int64_t how) {
	go_stop(token, how);
	return curfew_token_check(token);
}

static inline curfew_token_gate go_open_gate(curfew_token token) {
	curfew_token_gate gate = {0};
	curfew_token_open_gate(token, &gate);
	return gate;
}

static inline void go_observed(void *key, int reason) {
	(void)reason;
	go_run(key);
}

static inline curfew_observer go_observe(curfew_token token, uintptr_t key) {
	return curfew_observe(token, go_observed, (void *)key);
}
*/
import "C"

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// WithTimeout is [context.WithTimeout] on libcurfew's clock, so it follows [Freeze]. The context
// has a token, which operations obey directly and [TokenOf] hands to C.
//
// Call the cancel function when the work is over: nothing else frees the token.
func WithTimeout(parent context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx := newContext(parent, timeout, 0)
	return ctx, ctx.cancel
}

// WithToken returns a context that is also done when a token or scope stops, which is how C's
// deadlines and cancels reach Go. It keeps the deadline that the token has now. Cancelling it
// doesn't cancel the token. Zero is no token, and one that has ended gives a cancelled context.
//
// Call the cancel function when the work is over.
func WithToken(parent context.Context, token Token) (context.Context, context.CancelFunc) {
	ctx := newContext(parent, Forever, token)
	return ctx, ctx.cancel
}

// TokenOf returns a token that stops when ctx is done, for C to use on any thread as a scope's
// parent. The function cancels and releases it.
func TokenOf(ctx context.Context) (Token, context.CancelFunc) {
	own := newContext(ctx, Forever, 0)
	return own.token, own.cancel
}

type tokenKey struct{}

// A tokenContext is done when its token stops. Go doesn't hear of that until somebody asks.
type tokenContext struct {
	parent      context.Context
	token       Token // negative if it couldn't be made
	at          C.curfew_deadline
	deadline    time.Time       // the same on Go's clock, or zero
	ownsLimit   bool            // that deadline isn't just the parent's
	origin      *tokenContext   // for an attempt, the call's: it stops the token, but is no parent
	watched     context.Context // the nearest above whose end only Go knows of, or nil
	unwatch     func() bool
	ended       atomic.Bool
	observeOnce sync.Once
	gate        atomic.Pointer[tokenGate]
	asked       atomic.Uint32 // times that Err has called C

	mu     sync.Mutex
	err    error
	cause  error
	key    C.uintptr_t     // of the observer
	signal context.Context // made on demand, and ended when err is set
	raise  func(err, cause error)
}

// limitOf translates a context for C. Unless it needs watching, C will hear of its end.
func limitOf(ctx context.Context) (limit C.go_limit, needsWatching bool) {
	limit = C.go_limit{at: C.curfew_deadline{ns: C.int64_t(Forever)}, budget: C.int64_t(Forever)}
	own, direct := ctx.(*tokenContext)
	if !direct {
		done := ctx.Done()
		if done == nil {
			return limit, false
		}
		own, _ = ctx.Value(tokenKey{}).(*tokenContext)
		direct = own != nil && own.signalsThrough(done)
	}
	if direct && own.token > 0 {
		limit.parent, limit.at = C.curfew_token(own.token), own.at
		return limit, own.isBehind()
	}
	if deadline, ok := ctx.Deadline(); ok && own != nil && deadline.Equal(own.deadline) {
		limit.at = own.at
	} else if ok {
		limit.budget = C.int64_t(time.Until(deadline))
	}
	return limit, true
}

func newContext(parent context.Context, timeout time.Duration, other Token) *tokenContext {
	if parent == nil {
		panic("cannot create context from nil parent")
	}
	limit, needsWatching := limitOf(parent)
	made := C.go_token_for(limit, C.int64_t(timeout), C.curfew_token(other))
	c := &tokenContext{parent: parent, token: Token(made.token), at: made.at}
	if time.Duration(made.left) != Forever {
		c.deadline = time.Now().Add(time.Duration(made.left))
	}
	if inherited, ok := parent.Deadline(); ok && (made.at == limit.at || inherited.Before(c.deadline)) {
		c.deadline = inherited
	} else {
		c.ownsLimit = !c.deadline.IsZero()
	}
	switch {
	case c.token < 0:
		c.finish(context.Canceled)
	case made.orphaned != 0 || needsWatching && parent.Err() != nil:
		c.follow(parent)
	case needsWatching:
		c.watched = parent
		c.unwatch = context.AfterFunc(parent, func() { c.follow(parent) })
	case limit.parent != 0:
		c.watched = parent.Value(tokenKey{}).(*tokenContext).watched
	}
	return c
}

func (c *tokenContext) follow(done context.Context) {
	C.go_stop(C.curfew_token(c.token), howItEnded(done))
}

// isBehind reports whether a Go context above c is done. The token hears of that from another
// goroutine, but whoever has just cancelled it expects to see the effect at once.
func (c *tokenContext) isBehind() bool { return c.watched != nil && c.watched.Err() != nil }

// catchUp tells the token at once.
func (c *tokenContext) catchUp() {
	if c.isBehind() {
		c.follow(c.watched)
	}
}

func (c *tokenContext) cancel() {
	if c.token < 0 || c.ended.Swap(true) {
		return
	}
	how := C.int64_t(C.GO_CANCELED)
	if c.isBehind() {
		how = howItEnded(c.watched)
	}
	if c.unwatch != nil {
		c.unwatch()
	}
	// Stopped and noted before it is released, or an Err meanwhile would find no verdict.
	c.finish(verdictError(C.go_token_stop(C.curfew_token(c.token), how)))
	C.curfew_token_release(C.curfew_token(c.token), nil)
}

// isAheadOfGo reports whether a Go context above c is about to hear from its timer.
func (c *tokenContext) isAheadOfGo() bool {
	if c.origin != nil {
		return c.origin.isAheadOfGo()
	}
	return c.watched != nil && !c.ownsLimit && isOverdue(c.watched)
}

// causeOf is the cause for a token that has stopped: that of the context above, if the stop is
// that one's.
func (c *tokenContext) causeOf(err error) error {
	above := c.parent
	if c.origin != nil {
		above = c.origin
	} else if err == context.DeadlineExceeded && c.ownsLimit && C.curfew_now().ns >= c.at.ns {
		return err
	} else if err == context.DeadlineExceeded && c.isAheadOfGo() {
		awaitTimer(c.watched)
	}
	if above.Err() == err {
		return context.Cause(above)
	}
	return err
}

// finish settles the error and the cause, for good, and returns the error.
func (c *tokenContext) finish(err error) error {
	cause := c.causeOf(err)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err, c.cause = err, cause
		if c.raise != nil {
			c.raise(err, cause)
		}
		if c.key != 0 {
			callbacks.Delete(c.key)
		}
	}
	return c.err
}

func (c *tokenContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

// A tokenGate shows that a token is running, without a call into C.
type tokenGate struct {
	word *uint64
	open uint64
}

// Opening a gate costs about as much as a few calls, and may start the library's thread.
const asksBeforeGate = 64

func (c *tokenContext) Err() error {
	if gate := c.gate.Load(); gate != nil && atomic.LoadUint64(gate.word) == gate.open && !c.isBehind() {
		return nil
	}
	return c.ask()
}

func (c *tokenContext) ask() error {
	c.mu.Lock()
	err := c.err
	c.mu.Unlock()
	if err != nil {
		return err
	}
	c.catchUp()
	if verdict := C.curfew_token_check(C.curfew_token(c.token)); verdict != 0 {
		return c.finish(verdictError(verdict))
	}
	if c.asked.Add(1)%asksBeforeGate == 0 {
		if gate := C.go_open_gate(C.curfew_token(c.token)); gate.word != nil {
			c.gate.Store(&tokenGate{word: (*uint64)(unsafe.Pointer(gate.word)), open: uint64(gate.open)})
		}
	}
	return nil
}

func verdictError(verdict C.int) error {
	if verdict == -C.ETIMEDOUT {
		return context.DeadlineExceeded
	}
	return context.Canceled
}

func (c *tokenContext) Done() <-chan struct{} {
	if c.isBehind() {
		_ = c.Err()
	}
	return c.observed().Done()
}

// AfterFunc lets the context package follow c without a goroutine.
func (c *tokenContext) AfterFunc(f func()) (stop func() bool) {
	return context.AfterFunc(c.observed(), f)
}

func (c *tokenContext) observed() context.Context {
	c.observeOnce.Do(func() {
		c.mu.Lock()
		c.signal, c.raise = newSignal()
		if c.err != nil {
			c.raise(c.err, c.cause)
			c.mu.Unlock()
			return
		}
		key := register(c.onStop)
		c.key = key
		c.mu.Unlock()
		// Without an observer Done would never be closed, so it is closed now.
		if C.go_observe(C.curfew_token(c.token), key) < 0 {
			C.go_stop(C.curfew_token(c.token), C.GO_CANCELED)
			_ = c.Err()
		}
	})
	return c.signal
}

// onStop may be on the library's thread, which mustn't wait for Go's timer.
func (c *tokenContext) onStop() {
	if c.isAheadOfGo() {
		go c.Err()
	} else {
		_ = c.Err()
	}
}

func (c *tokenContext) signalsThrough(done <-chan struct{}) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.signal != nil && c.signal.Done() == done
}

func (c *tokenContext) Value(key any) any {
	if key == (tokenKey{}) {
		return c
	}
	if key == causeKey {
		_ = c.Err() // Go 1.22 reads the cause without asking first
		return c.observed().Value(key)
	}
	return c.parent.Value(key)
}

func (c *tokenContext) String() string { return "curfew.Context" }
