/* The Go functions that C calls. What they get as an argument is a key, never a Go pointer. */
#pragma once

#include <curfew/strand.h>

/* What Go needs of a curfew_result. */
typedef struct {
  int32_t outcome, code, reason, attempts, refusal, retry_end;
  uint32_t flags;
  curfew_duration budget, elapsed;
  uintptr_t value;
} go_ending;

static inline go_ending go_ending_of(const curfew_result *result) {
  return (go_ending){.outcome = result->outcome,
                     .code = result->code,
                     .reason = result->reason,
                     .attempts = result->attempts,
                     .refusal = result->refusal,
                     .retry_end = result->retry_end,
                     .flags = result->flags,
                     .budget = result->budget,
                     .elapsed = result->elapsed,
                     .value = (uintptr_t)result->value};
}

extern void curfewGoRun(uintptr_t key);
extern void curfewGoEvent(uintptr_t key, curfew_event *event);
extern int curfewGoWork(uintptr_t key, curfew_attempt *attempt, curfew_token scope,
                        uintptr_t *value);
extern void curfewGoSchedule(uintptr_t key, curfew_strand *strand);
extern void curfewGoWatch(uintptr_t key, go_ending *ending);
extern int curfewGoIsFailure(uintptr_t key, uintptr_t value);
extern void curfewGoBreakerChanged(uintptr_t key, int from, int to);
extern void curfewGoForget(uintptr_t key);
extern void curfewGoStalled(char *what);
extern void curfewGoPending(char *name);

static inline void go_run(void *key) { curfewGoRun((uintptr_t)key); }

static inline void go_forget(void *key) { curfewGoForget((uintptr_t)key); }
