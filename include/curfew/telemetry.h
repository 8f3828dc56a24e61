/* Events: one record for everything that libcurfew times, stops or refuses. */
#ifndef CURFEW_TELEMETRY_H
#define CURFEW_TELEMETRY_H

#include <curfew/token.h>

CURFEW_BEGIN_DECLS

/* What an event is about. Later versions add kinds, so pass over those that you don't know. */
enum {
  /* Work, with a start and a finish. */
  CURFEW_EVENT_SCOPE = 1,
  CURFEW_EVENT_CALL = 2,     /* a function run under a strategy */
  CURFEW_EVENT_COMPOSER = 3, /* a policy around other policies; `strategy` says which */
  CURFEW_EVENT_HEDGE = 4,    /* one attempt of a hedged call */
  CURFEW_EVENT_RETRY = 5,    /* one attempt of a retried call; `value` is the back-off before it */
  CURFEW_EVENT_PROCESS = 6,  /* `value` is the pid */

  /* Instants. */
  CURFEW_EVENT_INJECTED = 7,           /* a limit of the shim ran out; `detail` is the peer */
  CURFEW_EVENT_ABANDONED = 8,          /* the caller returned while its work went on */
  CURFEW_EVENT_OBSERVER_FAILED = 9,    /* an observer couldn't run, or failed */
  CURFEW_EVENT_CLOCK_SKEW = 10,        /* `value` is our wall clock less the sender's, in ns */
  CURFEW_EVENT_HEADER_REJECTED = 11,   /* a request was refused; `value` is its depth */
  CURFEW_EVENT_HEADER_UNREADABLE = 12, /* `value` is the length of the header's value */

  CURFEW_EVENT_USER = 256 /* from here up, the meaning is the caller's */
};

enum { CURFEW_PHASE_INSTANT = 0, CURFEW_PHASE_START = 1, CURFEW_PHASE_FINISH = 2 };

enum {
  CURFEW_OUTCOME_NONE = 0, /* a start, or an instant that is neither good nor bad */
  CURFEW_OUTCOME_OK = 1,
  CURFEW_OUTCOME_ERROR = 2,
  CURFEW_OUTCOME_CANCELLED = 3,
  CURFEW_OUTCOME_TIMEOUT = 4,
  CURFEW_OUTCOME_SOFT_TIMEOUT = 5, /* two-phase: the first strategy stopped the work */
  CURFEW_OUTCOME_HARD_TIMEOUT = 6  /* two-phase: the second one ran out too */
};

enum {
  /* The work was stopped by an outer scope or a parent token, which `detail` names. */
  CURFEW_EVENT_INHERITED = 1
};

#define CURFEW_LABEL_MAX 32
#define CURFEW_DETAIL_MAX 128

/* It holds no pointers, so it can be copied and kept. Strings end in a NUL, are empty where they
 * don't apply, and are cut at a UTF-8 character boundary to fit. */
typedef struct {
  size_t size;
  int32_t kind;    /* CURFEW_EVENT_SCOPE, ... */
  int32_t phase;   /* CURFEW_PHASE_... */
  int32_t outcome; /* CURFEW_OUTCOME_... */
  int32_t reason;  /* CURFEW_REASON_... */
  int32_t limit;   /* CURFEW_LIMIT_... */
  int32_t error;   /* with CURFEW_OUTCOME_ERROR: a negative errno, or the work's own code */
  int32_t attempt; /* which attempt this is, from 1; for a call or composer, how many were made */
  uint32_t flags;  /* CURFEW_EVENT_INHERITED */
  int64_t id;      /* the same in a start and its finish; for a scope, its token */
  int64_t parent;  /* the id of the work that this is part of, or 0 */
  curfew_duration budget;  /* CURFEW_FOREVER for no limit */
  curfew_duration elapsed; /* since the start */
  curfew_duration overrun; /* since the stop, or else since the deadline; at least 0 */
  int64_t value;           /* as the kind says */
  int64_t time;            /* ns since 1970. The library fills this and `thread` in for sinks */
  int64_t thread;          /* the kernel's id of the thread that it happened on */
  char name[CURFEW_NAME_MAX];
  char strategy[CURFEW_LABEL_MAX];
  char call[CURFEW_LABEL_MAX]; /* the call that was blocked when the work was stopped */
  char detail[CURFEW_DETAIL_MAX];
} curfew_event;

CURFEW_END_DECLS

#endif
