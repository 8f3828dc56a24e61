/* Connections for tests that run under the shim. The far end uses direct system calls, so that the
 * shim governs only the end under test. */
#pragma once

#include "support/peers.h"
#include "support/testing.h"

#include <errno.h>
#include <pthread.h>

/* Each kind of rule has a loopback address of its own. */
#define UNCOVERED "127.0.0.1"
#define STRICT "127.0.0.2"   /* connect, read and write: LIMIT */
#define PATIENT "127.0.0.3"  /* read and write: LONG_LIMIT */
#define REPLYING "127.0.0.4" /* reply: LONG_LIMIT */
#define MORTAL "127.0.0.5"   /* total: LONG_LIMIT */
#define ROOMY "127.0.0.6"    /* every limit: AMPLE */
#define FAILING "127.0.0.7"  /* fail: read */
#define REFUSING "127.0.0.8" /* fail: connect */
#define DELAYED "127.0.0.9"  /* delay of connect, read and write: LIMIT */
#define LAGGING "127.0.0.10" /* delay of read: AMPLE; read: LIMIT */
/* Unix sockets get the rule of STRICT, or of PATIENT if they are made with open_patient_unix. */

#define LIMIT CURFEW_MS(60)
/* Longer than a busy machine keeps a thread from running. */
#define LONG_LIMIT CURFEW_MS(400)
#define DRIP CURFEW_MS(10)

/* Starts this program again with the shim preloaded and those rules, unless that has been done. */
void run_under_shim(char **argv);

struct link {
  int client;
  int peer;
};

struct link open_link(const char *host);
struct link open_unix_link(void);
struct link open_patient_unix_link(void);
void close_link(struct link link);
int start_connect(const struct listener *listener);
void set_non_blocking(int fd);
/* Writes until the kernel takes no more. */
void fill(int fd);

void peer_send(int peer, const char *text);

/* A thread that sends one byte, or reads a little, every DRIP. */
struct drip *start_drip(int peer, bool sending, int times);
void finish_drip(struct drip *drip);

#define assert_fails_with(error, call)                                                             \
  do {                                                                                             \
    const int64_t result_ = (call);                                                                \
    const int errno_ = errno;                                                                      \
    assert_int_equal(result_, -1);                                                                 \
    assert_int_equal(errno_, error);                                                               \
  } while (0)

#define assert_expires(limit, call)                                                                \
  do {                                                                                             \
    const int64_t began_ = clock_ns();                                                             \
    assert_fails_with(ETIMEDOUT, call);                                                            \
    assert_took(began_, limit);                                                                    \
  } while (0)
