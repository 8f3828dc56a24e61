/* The other ends of the tests' I/O. Everything is on loopback, and blocking unless asked. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

struct listener {
  int fd;
  int filler; /* the connection that fills a silent listener's backlog, or -1 */
  struct sockaddr_in address;
  char port[8];
};

/* `host` is in 127/8. Port 0 picks a free one. */
struct listener open_listener(const char *host, in_port_t port);
/* Its backlog is full, so that connecting to it hangs. */
struct listener open_silent_listener(const char *host, in_port_t port);
void close_listener(const struct listener *listener);
int connect_to(const struct listener *listener);

enum stream_kind {
  UNIX_SOCKET,
  TCP_SOCKET,
  PIPE,
  NAMED_PIPE,
  TERMINAL,        /* read at the slave, written at the master */
  TERMINAL_OUTPUT, /* the other way */
  STREAM_KINDS
};

struct stream {
  int reader;
  int writer;
};

struct stream open_stream(enum stream_kind kind, bool non_blocking);
void close_stream(struct stream stream);

/* Runs `check` on a new stream of every kind, blocking and not. */
void for_every_stream(void (*check)(struct stream));
