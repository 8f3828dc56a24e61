/* Events: one record for what libcurfew times, stops or refuses, and the sinks that
 * receive it. With no sink and no tracer, no event is made. */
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
  CURFEW_EVENT_LOST = 13,              /* only in a log: `value` events are missing from it */
  CURFEW_EVENT_STILL_RUNNING = 14,     /* the scope `parent` is open well past its deadline */

  /* A finish with no start: a token has been released after its own deadline ran out. */
  CURFEW_EVENT_TOKEN = 15,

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
  CURFEW_EVENT_INHERITED = 1,
  /* The work ended past its deadline without having been stopped, or hasn't ended yet. */
  CURFEW_EVENT_OVERDUE = 2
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
  uint32_t flags;  /* CURFEW_EVENT_INHERITED, CURFEW_EVENT_OVERDUE */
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
  char origin[72]; /* the service that set the deadline which ran out, if a header named it */
} curfew_event;

/* Static names, as logs spell them: "scope", "soft_timeout", ... and "unknown" for anything else.
 */
CURFEW_API const char *curfew_event_kind_name(int kind);
CURFEW_API const char *curfew_outcome_name(int outcome);

/* 1 if a sink is installed or a tracer attached, otherwise 0. */
CURFEW_API int curfew_telemetry_active(void);

/* Reports an event of your own to the sinks and tracers. Returns 0, or -EINVAL for a kind that
 * isn't positive or an unknown phase or outcome. */
CURFEW_API int curfew_event_emit(const curfew_event *event);

/* An id for work of your own that equals no other in this process. It is negative. */
CURFEW_API int64_t curfew_event_id(void);

/* A handle: positive, or a negative errno from the call that should have made it.
 *
 * Each sink has a queue, and a thread that runs while there are events. When the queue is full or
 * a write fails, events are dropped and counted: nothing waits for a sink. A forked child keeps
 * the sinks, with empty queues and counts. While there is a sink and a scope is open, one more
 * thread looks for scopes that are overdue. */
typedef int64_t curfew_sink;

#define CURFEW_SINKS_MAX 32 /* at a time; one more gives -ENOSPC */

enum {
  /* A log or collector takes starts too, beside finishes and instants. */
  CURFEW_SINK_STARTS = 1,
  /* Leaves out starts, and whatever ended in time with CURFEW_OUTCOME_OK. */
  CURFEW_SINK_PROBLEMS = 2,
  /* Callbacks run on the thread that the event happened on, several at once, with no queue.
   * Nothing is lost, but the work waits for them: they must not block. */
  CURFEW_SINK_INLINE = 4
};

typedef struct {
  size_t size;
  size_t capacity; /* events that the queue holds: 4,096 by default, at most 16,777,216 */
  uint64_t flags;  /* CURFEW_SINK_... */
  /* For callbacks: gets their `arg` once, when the sink is removed and none is running. */
  void (*release)(void *arg);
  /* For OTLP: service.name, cut to 95 bytes. The default is $OTEL_SERVICE_NAME, or the one in
   * $OTEL_RESOURCE_ATTRIBUTES, or else the program's name. */
  const char *service;
  /* For OTLP: a W3C traceparent for the spans that have no other parent. */
  const char *traceparent;
} curfew_sink_opts;

/* The event is valid until the callback returns. Events that a callback causes reach no sink. */
typedef void (*curfew_event_fn)(void *arg, const curfew_event *event);

/* Adds a sink that calls `on_start` for starts, and `on_finish` for finishes and instants, one at
 * a time and in order. One of the two may be NULL, and here and below so may `opts`.
 *
 * Returns the sink, -ENOSPC or -ENOMEM. */
CURFEW_API curfew_sink curfew_sink_callbacks(curfew_event_fn on_start, curfew_event_fn on_finish,
                                             void *arg, const curfew_sink_opts *opts);

enum {
  CURFEW_FORMAT_LOGFMT = 0,
  CURFEW_FORMAT_JSON = 1,
  CURFEW_FORMAT_OTLP = 2 /* OpenTelemetry spans, as OTLP/JSON */
};

/* Adds a sink that writes a line for each event. A path is created if need be, and appended to; an
 * fd is duplicated, so it stays yours. What is queued at exit is written then, unless the output
 * is stuck.
 *
 * Returns the sink, -ENOSPC, -ENOMEM, or the error from opening or duplicating. OTLP isn't sent
 * over the network: a path that looks like a URL or host:port gives -EPROTONOSUPPORT. */
CURFEW_API curfew_sink curfew_sink_log(const char *path, int format, const curfew_sink_opts *opts);
CURFEW_API curfew_sink curfew_sink_log_fd(int fd, int format, const curfew_sink_opts *opts);

/* Adds a sink, meant for tests, that only keeps events for curfew_sink_take. */
CURFEW_API curfew_sink curfew_sink_collector(const curfew_sink_opts *opts);

/* Takes a collector's oldest event; set out->size first.
 * Returns 1, 0 if there is none, -ESTALE, or -EINVAL for another kind of sink. */
CURFEW_API int curfew_sink_take(curfew_sink collector, curfew_event *out);

typedef struct {
  size_t size;
  uint64_t delivered;
  uint64_t lost;
  uint64_t queued;
  int64_t error; /* the latest failure to write or to start the thread, or 0 */
} curfew_sink_counts;

/* Returns 0 or -ESTALE. */
CURFEW_API int curfew_sink_count(curfew_sink sink, curfew_sink_counts *out);

/* Waits until the events queued so far are delivered or lost, for at most `limit` of real time,
 * whatever the calling thread's scope. Sink 0 means all of them, which is of use before exec or
 * _exit. A collector needs no flush.
 *
 * Returns 0, -ETIMEDOUT, -ESTALE, -EDEADLK from the sink's own callback, or -EAGAIN if the sink's
 * thread can't be started; the events then stay queued. */
CURFEW_API int curfew_sink_flush(curfew_sink sink, curfew_duration limit);

/* Removes a sink. It takes no more events, and has `limit` to deliver those that are queued; the
 * rest are dropped.
 *
 * Returns 0 once the sink is gone and `release` has run, or -ESTALE. It returns -ETIMEDOUT if a
 * callback or write may still be under way, as it is when a callback removes its own sink: the
 * sink is removed all the same, and `release` follows later. -EAGAIN means that the sink is gone
 * and what was queued is lost, because its thread couldn't be started. */
CURFEW_API int curfew_sink_remove(curfew_sink sink, curfew_duration limit);

/* Makes the spans that the calling thread starts from now on part of the trace that a W3C
 * traceparent header names. NULL or empty ends that.
 *
 * Returns 0, or -EBADMSG, which ends it too: a request never inherits the one before's trace. */
CURFEW_API int curfew_set_traceparent(const char *value, size_t len);

#define CURFEW_TRACEPARENT_MAX 56 /* bytes, with the NUL */

/* Writes the traceparent to send on with a request that the calling thread makes, and a NUL. With
 * an OTLP sink it names the span of the innermost scope. Otherwise it is the thread's own, as it
 * was set or as a task got it from whoever started the task, or else $TRACEPARENT.
 *
 * Returns the length, 0 if there is no trace (leave the header out), -ERANGE or -EINVAL. */
CURFEW_API int curfew_traceparent(char *buffer, size_t size);

CURFEW_END_DECLS

#endif
