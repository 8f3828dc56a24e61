//go:build go1.25

//go:debug asynctimerchan=0

package curfew_test

import (
	"testing"
	"testing/synctest"
	"time"

	"libcurfew.invalid/curfew"
)

func TestABackOffInABubbleIsNoDeadlock(t *testing.T) {
	policy := must(curfew.Retry{Delay: time.Millisecond}.Around(nil))
	synctest.Test(t, func(t *testing.T) {
		_, err := curfew.Call(background, policy, failWith(errBusy))
		want(t, err, errBusy)
	})
}
