/* Carrying a deadline to the next service in an HTTP or gRPC header. Nothing here allocates. */
#ifndef CURFEW_PROPAGATION_H
#define CURFEW_PROPAGATION_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

typedef int32_t curfew_header;
enum {
  CURFEW_HEADER_NONE = 0,
  CURFEW_HEADER_TIMEX = 1,          /* X-TIMEx-Deadline */
  CURFEW_HEADER_GRPC = 2,           /* grpc-timeout */
  CURFEW_HEADER_ENVOY = 3,          /* x-envoy-expected-rq-timeout-ms, which Envoy sends */
  CURFEW_HEADER_CONNECT = 4,        /* Connect-Timeout-Ms */
  CURFEW_HEADER_ENVOY_UPSTREAM = 5, /* x-envoy-upstream-rq-timeout-ms, which Envoy obeys */
  CURFEW_HEADER_ENVOY_PER_TRY = 6,  /* x-envoy-upstream-rq-per-try-timeout-ms, likewise */
  CURFEW_HEADER_TIMEX_WALL = 7      /* X-TIMEx-Deadline, written as a wall-clock time */
};

/* The static name of a header, or NULL for an unknown kind. */
CURFEW_API const char *curfew_header_name(curfew_header kind);

/* The kind that a header's name stands for, in any letter case, or CURFEW_HEADER_NONE. */
CURFEW_API curfew_header curfew_header_kind(const char *name, size_t len);

#define CURFEW_ORIGIN_MAX 64 /* bytes, without the NUL */
#define CURFEW_HOPS_MAX 64

/* Where a deadline came from. Reading a header fills it in; writing one uses `depth` and `origin`.
 * Only X-TIMEx-Deadline carries those two. */
typedef struct {
  size_t size;
  curfew_header header;               /* the header that gave the deadline, if any did */
  int32_t depth;                      /* hops so far, at most CURFEW_HOPS_MAX */
  curfew_duration skew;               /* our wall clock less the sender's, or 0 if it didn't say */
  const char *why;                    /* static: why a header was unreadable, or NULL */
  char origin[CURFEW_ORIGIN_MAX + 8]; /* who set the deadline: A-Z a-z 0-9 _ . - or empty */
} curfew_trail;

/* Reads the value of one header, which needn't end in a NUL. `trail` may be NULL.
 *
 * Returns 0, -ENOENT if the header is absent (NULL or empty), or -EBADMSG if it is unreadable, with
 * the cause in trail->why and in an event. `*out` is set only on success; it is never for `ms=inf`
 * and for Envoy's 0. The sender is trusted here: a server wants curfew_admit. */
CURFEW_API int curfew_header_parse(curfew_header kind, const char *value, size_t len,
                                   curfew_deadline *out, curfew_trail *trail);

/* One header of a request. Neither string needs a NUL. */
typedef struct {
  const char *name;
  size_t name_len;
  const char *value;
  size_t value_len;
} curfew_field;

/* Reads every deadline header among `fields`, and gives the tightest. The trail has the origin and
 * the greatest depth of X-TIMEx-Deadline, whichever header won.
 *
 * Returns as curfew_header_parse does. One readable header is enough for 0; trail->why then tells
 * whether another was unreadable. */
CURFEW_API int curfew_headers_parse(const curfew_field *fields, size_t count, curfew_deadline *out,
                                    curfew_trail *trail);

/* Sets, for the whole process, how far a sender's wall clock may be from ours before that is an
 * event. It starts at 250 ms. Returns the previous tolerance, or -EINVAL for a negative one. */
CURFEW_API curfew_duration curfew_set_skew_tolerance(curfew_duration tolerance);

/* A buffer of this size holds any value that libcurfew writes. */
#define CURFEW_HEADER_VALUE_MAX 160

/* Writes a header's value for the next hop, with a NUL. `trail` may be NULL; the depth that is
 * written is one more than its own. Time is rounded up, and a deadline that has passed is written
 * as the least that the format can say, never as "no limit".
 *
 * Returns the length, or 0 if the header is to be left out, which is how every format but TIMEx
 * says "never". Fails with -ERANGE if `size` is too small, and -EINVAL for a bad origin. */
CURFEW_API int curfew_header_format(curfew_header kind, curfew_deadline deadline,
                                    const curfew_trail *trail, char *buffer, size_t size);
CURFEW_API int curfew_header_format_duration(curfew_header kind, curfew_duration left,
                                             const curfew_trail *trail, char *buffer, size_t size);

enum {
  /* A request that asks for no limit gets default_budget, as if it hadn't asked. */
  CURFEW_ADMIT_INF_AS_DEFAULT = 1
};

typedef struct {
  size_t size;
  curfew_duration default_budget; /* for a request with no readable header; 0 for no limit */
  curfew_duration max_budget;     /* no request gets more, whatever it says; 0 for no cap */
  int32_t max_depth;              /* a request that has made more hops is refused; 0 for any */
  uint32_t flags;                 /* CURFEW_ADMIT_... */
  const char *origin;             /* for the trail of a request that names none */
} curfew_admit_opts;

#define CURFEW_OUTCOME_HEADER "x-timex-outcome"
#define CURFEW_REMAINING_HEADER "x-timex-remaining-ms"

typedef struct {
  size_t size;
  curfew_deadline deadline; /* for curfew_enter_at; in the past for a refused request */
  int64_t status;           /* 0, or the HTTP status to refuse with: 503 */
  const char *outcome;      /* static: the value for CURFEW_OUTCOME_HEADER, or NULL */
  const char *body;         /* static: one line of text/plain, or NULL */
} curfew_admission;

/* Decides a request's deadline from its headers and the server's limits. `opts` and `trail` may be
 * NULL. An unreadable header counts as absent. A depth of CURFEW_HOPS_MAX, at which counting stops,
 * is above every max_depth but 0.
 *
 * Returns 0 to serve the request. To refuse it, returns -ETIMEDOUT (expired on arrival) or -ELOOP
 * (too many hops), and `out` has the response. */
CURFEW_API int curfew_admit(const curfew_field *fields, size_t count, const curfew_admit_opts *opts,
                            curfew_admission *out, curfew_trail *trail);

/* Writes the value for CURFEW_REMAINING_HEADER: the milliseconds left, to the nearest, and negative
 * once the deadline has passed. Returns the length, 0 for never (leave it out), or -ERANGE. */
CURFEW_API int curfew_header_format_remaining(curfew_deadline deadline, char *buffer, size_t size);

CURFEW_END_DECLS

#endif
