//go:build go1.23

package curfew_test

import (
	"context"
	"iter"
	"slices"
	"testing"

	"libcurfew.invalid/curfew"
)

// Go ends the program if an iterator is advanced under another thread lock than it was made under.
func TestAnIteratorCanCrossIntoAndOutOfAPlainCall(t *testing.T) {
	plain := curfew.CallOptions[func() (int, bool)]{Threading: curfew.ThreadingPlain}
	for _, policy := range []*curfew.Policy{nil, must(curfew.Retry{}.Around(nil)), must(curfew.WalkAway(long, nil))} {
		outside, stop := iter.Pull(slices.Values([]int{1, 2}))
		defer stop()
		inside := must(curfew.CallWith(within(t, long), policy, plain, func(context.Context) (func() (int, bool), error) {
			first, _ := outside()
			next, stop := iter.Pull(slices.Values([]int{first}))
			t.Cleanup(stop)
			return next, nil
		}))
		first, _ := inside()
		second, _ := outside()
		want(t, first+second, 3)
	}
}

func TestAnIteratorWorksWithinAScopedAttempt(t *testing.T) {
	for _, policy := range []*curfew.Policy{nil, must(curfew.WalkAway(long, nil))} {
		want(t, must(curfew.Call(within(t, long), policy, func(context.Context) (int, error) {
			next, stop := iter.Pull(slices.Values([]int{7}))
			defer stop()
			first, _ := next()
			return first, nil
		})), 7)
	}
}
