// Package app is a Go program's C side: a library that knows nothing of libcurfew, and code that does.
package app

/*
#cgo pkg-config: hiredis libcurfew
#include <curfew/curfew.h>
#include <hiredis.h>

extern int goHandler(void);

static inline void *ping(redisContext *redis) { return redisCommand(redis, "PING"); }

static inline int sleep_under(curfew_token parent) {
	CURFEW_SCOPE(scope, CURFEW_SEC(60), CURFEW_OPTS(curfew_scope_opts, .parent = parent));
	return curfew_sleep(CURFEW_FOREVER);
}

static inline int call_go_within(curfew_duration budget) {
	CURFEW_SCOPE(scope, budget, NULL);
	return goHandler();
}
*/
import "C"

import (
	"context"
	"errors"
	"syscall"
	"time"

	"libcurfew.invalid/curfew"
	_ "libcurfew.invalid/curfew/ambient"
)

// ping blocks in hiredis until the peer on fd answers. It closes fd.
func ping(fd int) error {
	redis := C.redisConnectFd(C.int(fd))
	defer C.redisFree(redis)
	reply := C.ping(redis)
	if reply == nil {
		return errors.New("hiredis: " + C.GoString(&redis.errstr[0]))
	}
	C.freeReplyObject(reply)
	return nil
}

func sleepInC(parent curfew.Token) syscall.Errno {
	return syscall.Errno(-C.sleep_under(C.curfew_token(parent)))
}

func timesOutWhenCalledFromC(budget time.Duration) bool {
	return C.call_go_within(C.int64_t(budget)) == 1
}

//export goHandler
func goHandler() C.int {
	ctx, cancel := curfew.WithToken(context.Background(), curfew.Current())
	defer cancel()
	<-ctx.Done()
	if ctx.Err() == context.DeadlineExceeded {
		return 1
	}
	return 0
}
