/* What lets an operation be one cgo call: the scope that stands for its context is opened and
 * closed in C, so the goroutine can't change threads in between. */
#pragma once

#include <curfew/curfew.h>
#include <stdbool.h>
#include <string.h>

/* A context's limit. */
typedef struct {
  curfew_token parent;    /* or 0 */
  curfew_deadline at;     /* the deadline, if it is known on libcurfew's clock */
  curfew_duration budget; /* the time left, if it is known only on Go's */
} go_limit;

/* A context's other options. */
typedef struct {
  curfew_duration idle;
  bool interrupt; /* for Do alone */
  char name[CURFEW_NAME_MAX];
  char traceparent[128];
} go_labels;

/* Go stores one of these in an operation's cell when the context is done, and C stores the scope.
 * Whichever comes second stops the scope. */
enum { GO_CANCELED = -1, GO_EXPIRED = -2 };

typedef struct {
  int64_t value; /* the result of the call */
  size_t moved;
  curfew_report report; /* only after a failure */
} go_result;

/* The arguments that every operation starts with. `labels` and `cell` may be NULL. */
#define GO_CONTEXT go_limit limit, const go_labels *labels, int64_t *cell

/* The body of an operation. `call` may use `result`. */
#define GO_OPERATE(call)                                                                           \
  go_result result = {0};                                                                          \
  const curfew_token scope = go_enter(limit, labels, cell, 0);                                     \
  result.value = scope < 0 ? scope : (call);                                                       \
  go_leave(scope, labels, result.value < 0 ? &result.report : NULL);                               \
  return result

static inline curfew_deadline go_deadline(go_limit limit) {
  return limit.budget == CURFEW_FOREVER ? limit.at : curfew_in(limit.budget);
}

static inline void go_stop(curfew_token token, int64_t how) {
  if (how == GO_EXPIRED) {
    curfew_token_move(token, curfew_now());
    curfew_token_check(token);
  } else if (how == GO_CANCELED) {
    curfew_cancel(token, CURFEW_REASON_EXPLICIT);
  }
}

static inline bool go_sets_trace(const go_labels *labels) {
  return labels != NULL && labels->traceparent[0] != '\0' && curfew_current() == 0;
}

/* Until go_leave. */
static inline void go_join_trace(const go_labels *labels) {
  if (go_sets_trace(labels)) {
    curfew_set_traceparent(labels->traceparent, strlen(labels->traceparent));
  }
}

static inline curfew_token go_enter(GO_CONTEXT, uint64_t flags) {
  go_join_trace(labels);
  const curfew_scope_opts options = {
      .size = sizeof options,
      .name = labels != NULL ? labels->name : NULL,
      .parent = limit.parent,
      .idle = labels != NULL ? labels->idle : 0,
      .flags = flags | (curfew_current() != 0 ? CURFEW_SCOPE_SHIELD : 0),
  };
  const curfew_token scope = limit.budget == CURFEW_FOREVER ? curfew_enter_at(limit.at, &options)
                                                            : curfew_enter(limit.budget, &options);
  if (scope > 0 && cell != NULL) {
    go_stop(scope, __atomic_exchange_n(cell, scope, __ATOMIC_SEQ_CST));
  }
  return scope;
}

/* A thread that goes back to Go's scheduler may never return, so a frozen clock mustn't wait for
 * it. One that is in a scope is locked to its goroutine. */
static inline void go_step_out(void) {
  if (curfew_current() == 0) {
    curfew_clock_step_out();
  }
}

static inline void go_leave(curfew_token scope, const go_labels *labels, curfew_report *report) {
  if (report != NULL) {
    report->size = sizeof *report;
  }
  while (scope > 0 && curfew_leave(scope, report) == -EBUSY) {
    curfew_leave(curfew_current(), NULL); /* one that foreign code left open */
  }
  if (go_sets_trace(labels)) {
    curfew_set_traceparent(NULL, 0);
  }
  go_step_out();
}
