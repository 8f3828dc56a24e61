// Package curfew binds libcurfew: it makes a [context.Context] stop what Go can't stop by itself,
// such as a blocked C call or a whole process tree, and lets C's deadlines reach Go.
//
// An operation obeys the context that it is given and nothing else, so it doesn't matter which
// thread its goroutine is on. Each makes one cgo call, and holds an OS thread while it blocks.
// A [Call] holds none while it waits.
// When it is stopped, its error matches [context.DeadlineExceeded] or [context.Canceled].
//
// For code that is all Go, the standard library's contexts, timers and connections are the better
// choice.
//
// No panic unwinds through C. One in the work of a [Call] is raised again in its caller. One in a
// timer, a sink or abandoned work ends the program, as it would in any goroutine.
package curfew

// #cgo pkg-config: libcurfew
// #cgo CFLAGS: -D_GNU_SOURCE
// #include <curfew/base.h>
import "C"

import (
	"math"
	"time"
)

// Forever is no limit. A duration of zero or less has expired already.
const Forever time.Duration = math.MaxInt64

// Version is that of the C library that is loaded.
func Version() string { return C.GoString(C.curfew_version()) }
