/* Every libc call that reads, writes or polls, in one shape, so that a test can try them all. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

/* Each moves up to `size` bytes and returns the count, or -1 with errno. */
struct transfer_call {
  const char *name;
  ssize_t (*run)(int fd, char *buffer, size_t size);
};
/* These lists end with a null name. */
extern const struct transfer_call reading_calls[];
extern const struct transfer_call writing_calls[];

/* Each waits for POLLIN or POLLOUT. Returns 1, 0, or -1 with errno. */
struct waiting_call {
  const char *name;
  int (*run)(int fd, short event, int milliseconds);
};
extern const struct waiting_call waiting_calls[];

// NOLINTNEXTLINE(bugprone-macro-parentheses): `call` is being declared
#define FOR_EACH(type, call, list) for (const struct type *call = list; (call)->name; (call)++)
