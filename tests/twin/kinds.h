/* Every kind of fd that the calls are tried on. */
#pragma once

#include "support/peers.h"

#include <stddef.h>

enum trait {
  IS_SOCKET = 1 << 0,
  IS_PIPE = 1 << 1,
  IS_STORAGE = 1 << 2,
  IS_TCP = 1 << 3,
  IS_RAW_TERMINAL = 1 << 4, /* read at the side that obeys VMIN and VTIME */
  WAITS = 1 << 5,           /* a read waits until it is fed */
  CARRIES = 1 << 6,         /* what is written is read, each line once */
  STREAMS = 1 << 7,         /* and in any amount, byte for byte */
  HANGS_UP = 1 << 8,        /* closing the writer ends a read */
  HAS_PACKETS = 1 << 9,
  HAS_DATA = 1 << 10, /* a read gives the same whenever it is made */
  IS_UNIX = 1 << 11,
};

struct kind {
  const char *name;
  unsigned traits;
  struct stream (*open)(void);
  /* Makes the reader readable. Null for writing the bytes to the writer. */
  void (*feed)(struct stream ends);
  /* The least that a read must ask for. */
  size_t unit;
};

extern const struct kind kinds[];
extern const size_t kind_count;

/* A socket of the loopback's that is bound, and its address. */
int bound_socket(int type, struct sockaddr_in *address);
