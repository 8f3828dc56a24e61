package curfew_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"

	"libcurfew.invalid/curfew"
)

func TestAnIdleWriteTellsHowFarItGot(t *testing.T) {
	ours, theirs := socketPair(t)
	ctx, bytes := curfew.WithIdle(within(t, long), short), make([]byte, 16<<20)
	sent, err := curfew.Write(ctx, ours, bytes)
	var stop *curfew.StopError
	want(t, errors.As(err, &stop) && stop.Idle && os.IsTimeout(err) && sent > 0, true)
	want(t, ctx.Err(), nil)
	wantError(t, curfew.WaitWritable(within(t, short), ours), context.DeadlineExceeded)

	syscall.Shutdown(ours, syscall.SHUT_WR)
	want(t, curfew.WaitReadable(ctx, theirs), nil)
	got, err := curfew.ReadFull(ctx, theirs, bytes)
	want(t, got, sent)
	want(t, err, io.ErrUnexpectedEOF)
	_, err = curfew.ReadFull(ctx, theirs, bytes)
	want(t, err, io.EOF)
}

func TestAStoppedReadTakesNothing(t *testing.T) {
	reader, writer, _ := os.Pipe()
	defer reader.Close()
	_, err := io.ReadAll(curfew.Bind(within(t, short), reader))
	wantError(t, err, context.DeadlineExceeded)
	must(io.WriteString(curfew.Bind(background, writer), "hello"))
	writer.Close()
	_, err = io.ReadAll(curfew.Bind(within(t, 0), reader))
	wantError(t, err, context.DeadlineExceeded)
	want(t, must(curfew.Bind(background, reader).Read(nil)), 0)
	want(t, string(must(io.ReadAll(curfew.Bind(background, reader)))), "hello")

	_, err = curfew.Bind(background, writer).Write([]byte("closed"))
	want(t, err != nil, true)
}

func TestABadFdIsAnError(t *testing.T) {
	for _, fd := range []int{-1, 1 << 29} {
		_, err := curfew.Read(background, fd, make([]byte, 1))
		wantError(t, err, syscall.EBADF)
		wantError(t, curfew.WaitReadable(within(t, long), fd), syscall.EBADF)
	}
}

func TestDialAndAcceptGiveOrdinaryConnections(t *testing.T) {
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	_, err := curfew.Accept(within(t, short), listener)
	wantError(t, err, context.DeadlineExceeded)

	client := must(curfew.Dial(within(t, long), listener.Addr().String()))
	server := must(curfew.Accept(within(t, long), listener))
	defer server.Close()
	must(client.Write([]byte("hello")))
	client.Close()
	want(t, string(must(io.ReadAll(server))), "hello")
}
