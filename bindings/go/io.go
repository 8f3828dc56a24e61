package curfew

/*
#include "operation.h"

static inline go_result go_read(GO_CONTEXT, int fd, char *buffer, size_t n) {
	GO_OPERATE(curfew_read(fd, buffer, n));
}

static inline go_result go_read_full(GO_CONTEXT, int fd, char *buffer, size_t n) {
	GO_OPERATE(curfew_read_exact(fd, buffer, n, &result.moved));
}

static inline go_result go_write(GO_CONTEXT, int fd, const char *bytes, size_t n) {
	GO_OPERATE(curfew_write_all(fd, bytes, n, &result.moved));
}

static inline int go_await(int fd, short events) {
	struct pollfd polled = {.fd = fd, .events = events};
	const int ready = fd >= 0 ? curfew_poll(&polled, 1, CURFEW_FOREVER) : -EBADF;
	return (polled.revents & POLLNVAL) != 0 ? -EBADF : ready;
}

static inline go_result go_poll(GO_CONTEXT, int fd, short events) {
	GO_OPERATE(go_await(fd, events));
}
*/
import "C"

import (
	"context"
	"io"
	"syscall"
	"unsafe"
)

func first(p []byte) *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(p))) }

// Read reads from a socket, pipe, terminal or file, blocking or not, as [io.Reader] does. It
// changes none of the fd's flags. When it is stopped it has taken nothing, and the fd is still
// usable.
func Read(ctx context.Context, fd int, p []byte) (int, error) {
	op, err := begin(ctx, "read")
	if err != nil {
		return 0, err
	}
	result := C.go_read(op.limit, op.labels, op.cell, C.int(fd), first(p), C.size_t(len(p)))
	if err := op.end(&result); err != nil {
		return 0, err
	}
	if result.value == 0 && len(p) > 0 {
		return 0, io.EOF
	}
	return int(result.value), nil
}

// ReadFull is [io.ReadFull] for an fd.
func ReadFull(ctx context.Context, fd int, p []byte) (int, error) {
	op, err := begin(ctx, "read")
	if err != nil {
		return 0, err
	}
	result := C.go_read_full(op.limit, op.labels, op.cell, C.int(fd), first(p), C.size_t(len(p)))
	err = op.end(&result)
	if result.value == -C.ENODATA && result.moved == 0 {
		err = io.EOF
	} else if result.value == -C.ENODATA {
		err = io.ErrUnexpectedEOF
	}
	return int(result.moved), err
}

// Write writes all of p, as [io.Writer] does. After an error, the count tells where to resume.
func Write(ctx context.Context, fd int, p []byte) (int, error) {
	op, err := begin(ctx, "write")
	if err != nil {
		return 0, err
	}
	result := C.go_write(op.limit, op.labels, op.cell, C.int(fd), first(p), C.size_t(len(p)))
	return int(result.moved), op.end(&result)
}

// WaitReadable waits until a read wouldn't block, as a non-blocking C library may ask.
func WaitReadable(ctx context.Context, fd int) error { return poll(ctx, fd, C.POLLIN) }

// WaitWritable waits until a write wouldn't block.
func WaitWritable(ctx context.Context, fd int) error { return poll(ctx, fd, C.POLLOUT) }

func poll(ctx context.Context, fd int, events C.short) error {
	op, err := begin(ctx, "poll")
	if err != nil {
		return err
	}
	result := C.go_poll(op.limit, op.labels, op.cell, C.int(fd), events)
	return op.end(&result)
}

// Bind returns a reader and writer for an [*os.File] or a connection, whose calls obey ctx. They
// ignore its SetDeadline, and its Close doesn't interrupt them: cancel ctx first.
func Bind(ctx context.Context, conn syscall.Conn) io.ReadWriter { return bound{ctx, conn} }

type bound struct {
	ctx  context.Context
	conn syscall.Conn
}

func (b bound) Read(p []byte) (int, error) {
	return withFd(b.conn, func(fd int) (int, error) { return Read(b.ctx, fd, p) })
}

func (b bound) Write(p []byte) (int, error) {
	return withFd(b.conn, func(fd int) (int, error) { return Write(b.ctx, fd, p) })
}

// withFd keeps the fd from being closed and reused meanwhile.
func withFd(conn syscall.Conn, use func(fd int) (int, error)) (n int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	if closed := raw.Control(func(fd uintptr) { n, err = use(int(fd)) }); closed != nil {
		return 0, closed
	}
	return n, err
}
