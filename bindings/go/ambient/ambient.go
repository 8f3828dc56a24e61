// Package ambient links libcurfew's shim into the program, so that the plain blocking libc calls of
// any C library obey [libcurfew.invalid/curfew.Do]:
//
//	import _ "libcurfew.invalid/curfew/ambient"
//
// Outside Do and Call nothing changes, and Go's own I/O doesn't go through libc.
package ambient

// The flags of pkg-config's libcurfew-ambient are spelt out, since cgo refuses that form of them.

// #cgo pkg-config: libcurfew
// #cgo LDFLAGS: -Wl,--no-as-needed -lcurfew-preload
import "C"
