// Package curfewhttp carries a context's deadline across HTTP, so that a whole chain of services
// stops when the first caller gives up.
package curfewhttp

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"libcurfew.invalid/curfew"
)

// Middleware gives each request's context the deadline that its headers ask for, within limits,
// and its trail and traceparent. A request that has expired or made too many hops is answered
// with 503, and never reaches the handler.
//
// It panics if the limits are invalid, as [http.Handle] does for a bad pattern.
func Middleware(limits curfew.AdmitOptions) func(http.Handler) http.Handler {
	var refusal *curfew.Refusal
	if _, _, err := limits.Admit(nil); err != nil && !errors.As(err, &refusal) {
		panic(fmt.Errorf("curfewhttp: limits can't be negative, and Origin is up to 64 of A-Z a-z 0-9 _ . -: %w", err))
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			budget, trail, err := limits.Admit(r.Header)
			if err != nil {
				refuse(w, err)
				return
			}
			ctx := curfew.WithTrail(r.Context(), trail)
			if traceparent := r.Header.Get("Traceparent"); traceparent != "" {
				ctx = curfew.WithTraceparent(ctx, traceparent)
			}
			ctx, cancel := curfew.WithTimeout(ctx, budget)
			defer cancel()
			next.ServeHTTP(w, r.WithContext(ctx))
		})
	}
}

func refuse(w http.ResponseWriter, err error) {
	var refusal *curfew.Refusal
	if !errors.As(err, &refusal) {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set(curfew.OutcomeHeader, refusal.Outcome)
	w.WriteHeader(refusal.Status)
	_, _ = io.WriteString(w, refusal.Body) // the client may be gone
}

// Transport is an [http.RoundTripper] that writes the deadline and trail of each request's context
// into its headers, in place of any earlier value. If the context has neither, the request is sent
// as it is.
type Transport struct {
	Base    http.RoundTripper // http.DefaultTransport if nil
	Headers []curfew.Header   // curfew.HeaderTimex if empty
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	stamped, err := t.stamp(r)
	if err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	return t.base().RoundTrip(stamped)
}

// CloseIdleConnections lets [http.Client.CloseIdleConnections] reach Base.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base().(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

func (t *Transport) base() http.RoundTripper {
	if t.Base == nil {
		return http.DefaultTransport
	}
	return t.Base
}

func (t *Transport) stamp(r *http.Request) (*http.Request, error) {
	ctx := r.Context()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	_, limited := ctx.Deadline()
	_, relayed := curfew.TrailOf(ctx)
	if !limited && !relayed {
		return r, nil
	}
	headers := t.Headers
	if len(headers) == 0 {
		headers = []curfew.Header{curfew.HeaderTimex}
	}
	stamped := r.Clone(ctx)
	if stamped.Header == nil {
		stamped.Header = http.Header{}
	}
	for _, header := range headers {
		value, err := header.Format(ctx)
		if err != nil {
			return nil, err
		}
		if value != "" {
			stamped.Header.Set(header.String(), value)
		}
	}
	return stamped, nil
}
