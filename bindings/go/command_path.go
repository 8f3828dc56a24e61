package curfew

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// arguments is what to run. The library looks a bare name up as execvp does, so if PATH has a
// relative entry, which could mean any directory, the name is looked up here by os/exec's rules.
func (c *Cmd) arguments() ([]string, error) {
	path, isSet := os.LookupEnv("PATH")
	isRelative := func(entry string) bool { return !filepath.IsAbs(entry) }
	if strings.Contains(c.Args[0], "/") || !isSet || !slices.ContainsFunc(strings.Split(path, ":"), isRelative) {
		return c.Args, nil
	}
	program, err := exec.LookPath(c.Args[0])
	if errors.Is(err, exec.ErrNotFound) {
		err = notFound{err, syscall.ENOENT}
	}
	return append([]string{program}, c.Args[1:]...), err
}

// A notFound reads as its first error, and matches the second too.
type notFound [2]error

func (e notFound) Error() string   { return e[0].Error() }
func (e notFound) Unwrap() []error { return e[:] }

// asExecWould makes the error for a name that PATH doesn't have match [exec.ErrNotFound].
func (c *Cmd) asExecWould(err error) error {
	if !errors.Is(err, syscall.ENOENT) || errors.Is(err, exec.ErrNotFound) || strings.Contains(c.Args[0], "/") {
		return err
	}
	if _, missing := exec.LookPath(c.Args[0]); errors.Is(missing, exec.ErrNotFound) {
		return notFound{err, missing}
	}
	return err
}

// environment is the command's, with PWD as os/exec sets it.
func (c *Cmd) environment() []string {
	if c.Env != nil {
		return c.Env
	}
	return (&exec.Cmd{Dir: c.Dir}).Environ()
}
