// Package deadlines joins gRPC's own deadline to libcurfew's scopes, in both directions.
package deadlines

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"libcurfew.invalid/curfew"
)

// Limit runs each request in a scope, so that C code under the handler stops with the caller's
// deadline or cancel. No request gets more than most.
func Limit(most time.Duration) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if trace := metadata.ValueFromIncomingContext(ctx, "traceparent"); len(trace) == 1 {
			ctx = curfew.WithTraceparent(ctx, trace[0])
		}
		ctx, cancel := curfew.WithTimeout(curfew.WithName(ctx, info.FullMethod), most)
		defer cancel()
		var reply any
		err := curfew.Do(ctx, func() (err error) {
			reply, err = handle(ctx, request)
			return err
		})
		if err != nil && ctx.Err() != nil {
			return nil, status.FromContextError(ctx.Err()).Err()
		}
		return reply, err
	}
}

// FromScope gives each call the deadline of the scope that it is made in, such as that of the C
// code which has called into Go. gRPC writes the header.
func FromScope(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn,
	invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	ctx, cancel := curfew.WithToken(ctx, curfew.Current())
	defer cancel()
	return invoke(ctx, method, request, reply, conn, options...)
}
