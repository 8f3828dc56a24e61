package curfew

// #include <curfew/call.h>
import "C"

import (
	"fmt"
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

// catch runs user code that has C frames below it.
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
		callback, _ := callbacks.Load(key)
		code, *value = callback.(work)(attempt, Token(scope))
	})
	return code
}

//export curfewGoForget
func curfewGoForget(key C.uintptr_t) {
	callback, _ := callbacks.LoadAndDelete(key)
	if unclaimed, ok := callback.(interface{ discard() }); ok {
		runOrCrash(unclaimed.discard)
	}
}

//export curfewGoPending
func curfewGoPending(name *C.char) { pending = append(pending, C.GoString(name)) }
