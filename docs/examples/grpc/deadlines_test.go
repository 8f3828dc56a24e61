package deadlines

import (
	"context"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"libcurfew.invalid/curfew"
)

const generous = 5 * time.Second

// What a handler found, once the scope that C would see had stopped.
type sighting struct {
	budget time.Duration
	header []string
}

type stuckServer struct {
	health.UnimplementedHealthServer
	seen chan sighting
}

func (s stuckServer) Check(ctx context.Context, _ *health.HealthCheckRequest) (*health.HealthCheckResponse, error) {
	scope, cancel := curfew.WithToken(context.Background(), curfew.Current())
	defer cancel()
	deadline, _ := scope.Deadline()
	seen := sighting{time.Until(deadline), metadata.ValueFromIncomingContext(ctx, "grpc-timeout")}
	err := curfew.Sleep(scope, time.Hour)
	s.seen <- seen
	return nil, err
}

// check makes one call under whatever `within` sets up, and expects it to last for `budget`.
func check(t *testing.T, most, budget time.Duration, within func(call func(context.Context) error) error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	stuck := stuckServer{seen: make(chan sighting, 1)}
	server := grpc.NewServer(grpc.UnaryInterceptor(Limit(most)))
	health.RegisterHealthServer(server, stuck)
	go server.Serve(listener)
	defer server.Stop()
	conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(), grpc.WithNoProxy(),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithUnaryInterceptor(FromScope))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	start := time.Now()
	err = within(func(ctx context.Context) error {
		_, err := health.NewHealthClient(conn).Check(ctx, &health.HealthCheckRequest{})
		return err
	})
	if took := time.Since(start); status.Code(err) != codes.DeadlineExceeded || took < budget || took > budget+generous {
		t.Errorf("%v after %v", err, took)
	}
	select {
	case seen := <-stuck.seen:
		if seen.budget <= 0 || seen.budget > budget+time.Millisecond || len(seen.header) != 0 {
			t.Errorf("the handler saw %+v", seen)
		}
	case <-time.After(generous):
		t.Error("the handler's scope never stopped")
	}
}

func TestTheClientsDeadlineBecomesTheHandlersScope(t *testing.T) {
	check(t, time.Hour, 500*time.Millisecond, func(call func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
		defer cancel()
		return call(ctx)
	})
}

func TestTheCallersScopeBecomesTheCallsDeadline(t *testing.T) {
	check(t, time.Hour, 500*time.Millisecond, func(call func(context.Context) error) (err error) {
		ctx, cancel := curfew.WithTimeout(context.Background(), 500*time.Millisecond)
		defer cancel()
		_ = curfew.Do(ctx, func() error {
			err = call(context.Background())
			return nil
		})
		return err
	})
}

func TestAHeaderInTheMetadataIsDroppedAndTheServersCapApplies(t *testing.T) {
	check(t, 500*time.Millisecond, 500*time.Millisecond, func(call func(context.Context) error) error {
		return call(metadata.AppendToOutgoingContext(context.Background(), "grpc-timeout", "1m"))
	})
}
