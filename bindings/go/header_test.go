package curfew_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"libcurfew.invalid/curfew"
)

func TestEveryHeaderCarriesTheTimeLeft(t *testing.T) {
	freeze(t)
	ctx, cancel := curfew.WithTimeout(curfew.WithTrail(background, curfew.Trail{Origin: "edge", Depth: 1}), long)
	defer cancel()
	want(t, must(curfew.HeaderTimex.Format(ctx)), "ms=30000;origin=edge;depth=2")
	for header := curfew.HeaderTimex; header <= curfew.HeaderTimexWall; header++ {
		left, _, err := header.Parse(must(header.Format(ctx)))
		want(t, err == nil && left >= long && left <= long+time.Millisecond, true)
	}
	want(t, must(curfew.HeaderGRPC.Format(background)), "")
}

func TestBadValuesAndOriginsAreErrors(t *testing.T) {
	left, _, err := curfew.HeaderGRPC.Parse("")
	want(t, err == nil && left == curfew.Forever, true)
	_, _, err = curfew.HeaderGRPC.Parse("5\xff")
	wantError(t, err, syscall.EBADMSG)
	_, err = curfew.Header(99).Format(background)
	wantError(t, err, syscall.EINVAL)
	for _, origin := range []string{"a\r\nb", "a\x00b", strings.Repeat("a", 65), strings.Repeat("a", 500)} {
		_, err = curfew.HeaderTimex.Format(curfew.WithTrail(background, curfew.Trail{Origin: origin}))
		wantError(t, err, syscall.EINVAL)
		_, _, err = curfew.AdmitOptions{Origin: origin}.Admit(nil)
		wantError(t, err, syscall.EINVAL)
	}
}

func TestAdmitTakesTheTightestValue(t *testing.T) {
	freeze(t)
	budget, trail, err := curfew.AdmitOptions{}.Admit(map[string][]string{
		"grpc-timeout":     {"", "nonsense", "9S", "5S"},
		"X-Timex-Deadline": {"ms=7000;origin=a;depth=2"},
	})
	want(t, err == nil && budget == 5*time.Second && trail == curfew.Trail{Origin: "a", Depth: 2}, true)
	_, _, err = curfew.AdmitOptions{}.Admit(map[string][]string{"Connect-Timeout-Ms": {"0"}})
	var refusal *curfew.Refusal
	want(t, errors.As(err, &refusal) && refusal.Status == 503, true)
}
