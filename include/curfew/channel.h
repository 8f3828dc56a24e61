/* Bounded channels, and waiting on several things at once. The rules of <curfew/sync.h> apply: a
 * call that fails has neither sent nor taken a message. */
#ifndef CURFEW_CHANNEL_H
#define CURFEW_CHANNEL_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

typedef struct curfew_channel curfew_channel;

/* Makes a channel that holds `capacity` messages, each a copy of `message_size` bytes. With a
 * capacity of 0, a send waits for its receiver. Either may be 0. */
CURFEW_API int curfew_channel_new(size_t message_size, size_t capacity, curfew_channel **out);

/* Returns how many messages were still in it, or -EBUSY if it is waited on. */
CURFEW_API int64_t curfew_channel_free(curfew_channel *channel);

/* These return -EPIPE once the channel is closed. */
CURFEW_API int curfew_channel_send(curfew_channel *channel, const void *message);
CURFEW_API int curfew_channel_try_send(curfew_channel *channel, const void *message);

/* These return -EPIPE once the channel is closed and empty. */
CURFEW_API int curfew_channel_receive(curfew_channel *channel, void *message);
CURFEW_API int curfew_channel_try_receive(curfew_channel *channel, void *message);

/* Wakes every waiter. Messages already in the channel can still be received.
 * Returns 0, or -EALREADY. */
CURFEW_API int curfew_channel_close(curfew_channel *channel);

enum {
  CURFEW_CASE_OFF = 0,     /* never chosen */
  CURFEW_CASE_SEND = 1,    /* uses `channel` and `message` */
  CURFEW_CASE_RECEIVE = 2, /* likewise */
  CURFEW_CASE_FD = 3,      /* uses `fd` and `events`, as poll does */
  CURFEW_CASE_TIMEOUT = 4  /* uses `deadline`; one in the past makes the select non-blocking */
};

typedef struct {
  int32_t kind;   /* CURFEW_CASE_... */
  int32_t result; /* set if chosen: 0, -EPIPE for a closed channel, or an fd's revents */
  curfew_channel *channel;
  void *message;
  int32_t fd;
  int32_t events;
  curfew_deadline deadline;
} curfew_case;

/* Waits until a case can proceed, performs just that one, and returns its index. Of several that
 * are ready it picks at random; a timeout is chosen only if no other is ready, and doesn't stop
 * the scope. Fails with -ETIMEDOUT or -ECANCELED from the scope, or -ENOMEM. */
CURFEW_API int curfew_select(curfew_case *cases, size_t count);

CURFEW_END_DECLS

#endif
