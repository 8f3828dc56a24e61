// rpc serve: a gRPC server, which prints its port.
// rpc ADDRESS SERVICE...: asks after each service's health. A duration in place of one is a pause.
package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"google.golang.org/grpc"
	health "google.golang.org/grpc/health/grpc_health_v1"
)

type server struct {
	health.UnimplementedHealthServer
}

func (*server) Check(_ context.Context, r *health.HealthCheckRequest) (*health.HealthCheckResponse, error) {
	if r.Service == "never" {
		time.Sleep(time.Hour)
	}
	return &health.HealthCheckResponse{Status: health.HealthCheckResponse_SERVING}, nil
}

func must(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func main() {
	if os.Args[1] == "serve" {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(err)
		all := grpc.NewServer()
		health.RegisterHealthServer(all, &server{})
		go all.Serve(listener)
		fmt.Println(listener.Addr().(*net.TCPAddr).Port)
		io.Copy(io.Discard, os.Stdin)
		return
	}
	channel, err := grpc.Dial(os.Args[1], grpc.WithInsecure())
	must(err)
	for _, word := range os.Args[2:] {
		if pause, err := time.ParseDuration(word); err == nil {
			time.Sleep(pause)
			continue
		}
		reply, err := health.NewHealthClient(channel).Check(context.Background(), &health.HealthCheckRequest{Service: word})
		must(err)
		fmt.Println(reply.Status)
	}
}
