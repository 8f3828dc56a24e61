package curfew

// #include "callbacks.h"
import "C"

import (
	"fmt"
	"log"
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// C holds keys to Go values. Unlike a cgo.Handle, a key that has been removed is harmless, so
// nothing has to wait for a callback that is already on its way.
var (
	callbacks sync.Map
	lastKey   atomic.Uintptr
)

func register(callback any) C.uintptr_t {
	key := C.uintptr_t(lastKey.Add(1))
	callbacks.Store(key, callback)
	return key
}

// registered gives what a key stands for, or the zero value if it has been removed.
func registered[T any](key C.uintptr_t) T {
	callback, _ := callbacks.Load(key)
	found, _ := callback.(T)
	return found
}

// A PanicError is what a panic in a callback is raised again as, once it is out of C's way.
type PanicError struct {
	Value any    // what was passed to panic
	Stack []byte // where that was
}

func (p *PanicError) Error() string { return fmt.Sprintf("%v\n\n%s", p.Value, p.Stack) }

// Unwrap returns Value, if that is an error.
func (p *PanicError) Unwrap() error {
	err, _ := p.Value.(error)
	return err
}

// catch runs user code that C is waiting for.
func catch(callback func()) (caught *PanicError) {
	returned := false
	defer func() {
		if returned {
			return
		}
		caught = &PanicError{recover(), debug.Stack()}
		if caught.Value == nil {
			caught.Value = "curfew: runtime.Goexit (or t.Fatal) in a callback would unwind through C"
			crash(caught)
		}
	}()
	callback()
	returned = true
	return nil
}

// crash ends the program with a panic that no caller can recover, since C isn't told of it.
func crash(p *PanicError) {
	go panic(p)
	select {}
}

func runOrCrash(callback func()) {
	if p := catch(callback); p != nil {
		crash(p)
	}
}

//export curfewGoRun
func curfewGoRun(key C.uintptr_t) {
	if callback, ok := callbacks.Load(key); ok {
		runOrCrash(callback.(func()))
	}
}

//export curfewGoEvent
func curfewGoEvent(key C.uintptr_t, event *C.curfew_event) {
	if callback, ok := callbacks.Load(key); ok {
		runOrCrash(func() { callback.(func(Event))(newEvent(event)) })
	}
}

//export curfewGoWork
func curfewGoWork(key C.uintptr_t, attempt *C.curfew_attempt, scope C.curfew_token, value *C.uintptr_t) (code C.int) {
	runOrCrash(func() {
		answer := registered[*call](key).attempt(int(attempt.number), Token(scope))
		code, *value, attempt.retry_after = answer.code, answer.value, answer.retry_after
	})
	return code
}

//export curfewGoSchedule
func curfewGoSchedule(key C.uintptr_t, strand *C.curfew_strand) {
	registered[*call](key).schedule(strand)
}

//export curfewGoWatch
func curfewGoWatch(key C.uintptr_t, ending *C.go_ending) {
	c, kept := registered[*call](key), *ending
	go func() { c.watch(c.claim(&kept)) }()
}

//export curfewGoIsFailure
func curfewGoIsFailure(key, value C.uintptr_t) C.int {
	judge, answer := registered[*Breaker](key).IsFailure, registered[answered](value)
	if judge == nil || answer == nil || answer.isFailure(judge) {
		return 1
	}
	return 0
}

//export curfewGoBreakerChanged
func curfewGoBreakerChanged(key C.uintptr_t, from, to C.int) {
	if onChange := registered[*Breaker](key).OnChange; onChange != nil {
		runOrCrash(func() { onChange(BreakerState(from), BreakerState(to)) })
	}
}

//export curfewGoForget
func curfewGoForget(key C.uintptr_t) {
	callback, _ := callbacks.LoadAndDelete(key)
	if unclaimed, ok := callback.(answered); ok {
		unclaimed.discard()
	}
}

//export curfewGoStalled
func curfewGoStalled(what *C.char) { log.Print("curfew: ", C.GoString(what)) }

//export curfewGoPending
func curfewGoPending(name *C.char) { pending = append(pending, C.GoString(name)) }
