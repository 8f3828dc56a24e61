package curfewhttp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
	"libcurfew.invalid/curfew/curfewhttp"
)

var client = &http.Client{Transport: &curfewhttp.Transport{Base: &http.Transport{}}}

func serve(t *testing.T, limits curfew.AdmitOptions, handler http.HandlerFunc) string {
	server := httptest.NewServer(curfewhttp.Middleware(limits)(handler))
	t.Cleanup(server.Close)
	return server.URL
}

// get gives the status, the outcome header and the body.
func get(ctx context.Context, url, deadline string) string {
	request, _ := http.NewRequestWithContext(ctx, "GET", url, nil)
	if deadline != "" {
		request.Header.Set("X-TIMEx-Deadline", deadline)
	}
	response, err := client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprintf("%d [%s] %s", response.StatusCode, response.Header.Get(curfew.OutcomeHeader), body)
}

func wantPrefix(t *testing.T, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestADeadlineShrinksAlongAChain(t *testing.T) {
	clock, _ := curfew.Freeze(curfew.ClockOptions{})
	defer clock.Thaw()
	last := serve(t, curfew.AdmitOptions{}, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Values("X-TIMEx-Deadline"))
	})
	limits := curfew.AdmitOptions{DefaultBudget: time.Minute, MaxBudget: time.Hour, Origin: "gateway"}
	gateway := serve(t, limits, func(w http.ResponseWriter, r *http.Request) {
		clock.Advance(time.Second)
		fmt.Fprint(w, get(r.Context(), last, r.Header.Get("X-TIMEx-Deadline")))
	})
	for sent, passedOn := range map[string]string{
		"ms=50000;origin=app;depth=2": "ms=49000;origin=app;depth=3",
		"":                            "ms=59000;origin=gateway;depth=1",
		"nonsense":                    "ms=59000;origin=gateway;depth=1",
		"ms=inf":                      "ms=3599000;origin=gateway;depth=1",
	} {
		wantPrefix(t, get(context.Background(), gateway, sent), "200 [] 200 [] ["+passedOn+"]")
	}
}

func TestTheHandlersContextExpiresAndNeverEarly(t *testing.T) {
	url := serve(t, curfew.AdmitOptions{}, func(w http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		fmt.Fprint(w, r.Context().Err())
	})
	start := time.Now()
	wantPrefix(t, get(context.Background(), url, "ms=200"), "200 [] context deadline exceeded")
	if time.Since(start) < 200*time.Millisecond {
		t.Error("it expired early")
	}
}

func TestAClientThatHangsUpStopsABlockedOperation(t *testing.T) {
	ctx, hangUp := context.WithCancel(context.Background())
	slept := make(chan error, 1)
	url := serve(t, curfew.AdmitOptions{}, func(_ http.ResponseWriter, r *http.Request) {
		hangUp()
		slept <- curfew.Sleep(r.Context(), time.Minute)
	})
	get(ctx, url, "")
	if err := <-slept; !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestExpiredAndLoopingRequestsAreRefused(t *testing.T) {
	var hops atomic.Int32
	url := serve(t, curfew.AdmitOptions{MaxDepth: 3, Origin: "edge"}, func(w http.ResponseWriter, r *http.Request) {
		if hops.Add(1) < 10 { // a bound that doesn't rest on what is being tested
			fmt.Fprint(w, get(r.Context(), "http://"+r.Host, ""))
		}
	})
	wantPrefix(t, get(context.Background(), url, "ms=0"), "503 [expired-on-arrival] ")
	wantPrefix(t, get(context.Background(), url, ""), strings.Repeat("200 [] ", 4)+"503 [max-depth-exceeded] ")
}

type recorder struct {
	io.Reader
	sent   *http.Request
	closed bool
}

func (r *recorder) RoundTrip(request *http.Request) (*http.Response, error) {
	r.sent = request
	return nil, nil
}

func (r *recorder) Close() error {
	r.closed = true
	return nil
}

func TestTheTransportKeepsTheRoundTripperContract(t *testing.T) {
	base := &recorder{}
	transport := curfewhttp.Transport{Base: base, Headers: []curfew.Header{curfew.HeaderGRPC, curfew.HeaderConnect}}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	request, _ := http.NewRequestWithContext(ctx, "POST", "http://127.0.0.1/", base)
	transport.RoundTrip(request)
	if len(request.Header) != 0 || len(base.sent.Header) != 2 || base.closed {
		t.Errorf("the request has %v, and %v was sent", request.Header, base.sent.Header)
	}
	cancel()
	if _, err := transport.RoundTrip(request); !errors.Is(err, context.Canceled) || !base.closed {
		t.Errorf("got %v, with the body closed: %v", err, base.closed)
	}
}

func TestBadLimitsAreRefusedAtOnce(t *testing.T) {
	defer func() { wantPrefix(t, fmt.Sprint(recover()), "curfewhttp: limits") }()
	curfewhttp.Middleware(curfew.AdmitOptions{Origin: "two words"})
}
