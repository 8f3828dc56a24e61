package curfew

/*
#include "operation.h"

static inline go_result go_connect(GO_CONTEXT, const char *host, const char *port) {
	GO_OPERATE(curfew_connect_host(host, port, NULL));
}

static inline go_result go_accept(GO_CONTEXT, int fd) {
	GO_OPERATE(curfew_accept(fd, NULL, NULL, SOCK_CLOEXEC));
}
*/
import "C"

import (
	"context"
	"net"
	"os"
	"syscall"
)

// Dial opens a TCP connection to "host:port", through the C library's resolver. The result is an
// ordinary connection, which ctx no longer affects.
func Dial(ctx context.Context, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if hasNUL(address) {
		return nil, failure("dial", C.int(-C.EINVAL))
	}
	op, err := begin(ctx, "dial")
	if err != nil {
		return nil, err
	}
	result := C.go_connect(op.limit, op.labels, op.cell, first([]byte(host+"\x00")), first([]byte(port+"\x00")))
	err = op.end(&result)
	if result.value == -C.ENXIO {
		return nil, &net.DNSError{Err: "no such host or service", Name: address, IsNotFound: true}
	} else if err != nil {
		return nil, err
	}
	return adopt(int(result.value))
}

// Accept waits for a connection on a [*net.TCPListener], a [*net.UnixListener] or a file. Unlike
// their own Accept, it can be stopped without closing the listener.
func Accept(ctx context.Context, listener syscall.Conn) (net.Conn, error) {
	fd, err := withFd(listener, func(fd int) (int, error) {
		op, err := begin(ctx, "accept")
		if err != nil {
			return 0, err
		}
		result := C.go_accept(op.limit, op.labels, op.cell, C.int(fd))
		return int(result.value), op.end(&result)
	})
	if err != nil {
		return nil, err
	}
	return adopt(fd)
}

func adopt(fd int) (net.Conn, error) {
	file := os.NewFile(uintptr(fd), "socket")
	defer file.Close()
	return net.FileConn(file)
}
