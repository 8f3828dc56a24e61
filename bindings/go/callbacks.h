/* The Go functions that C calls. What they get as an argument is a key, never a Go pointer. */
#pragma once

#include <curfew/call.h>

extern void curfewGoRun(uintptr_t key);
extern void curfewGoEvent(uintptr_t key, curfew_event *event);
extern int curfewGoWork(uintptr_t key, curfew_attempt *attempt, curfew_token scope,
                        uintptr_t *value);
extern void curfewGoForget(uintptr_t key);
extern void curfewGoPending(char *name);

static inline void go_run(void *key) { curfewGoRun((uintptr_t)key); }

static inline void go_forget(void *key) { curfewGoForget((uintptr_t)key); }
