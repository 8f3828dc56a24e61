/* One twin's run of a situation, in a process of its own. It notes all that it sees, and the two
 * twins' notes must be the same. So a situation must come out alike however its threads are
 * scheduled. */
#pragma once

#include "support/isolation.h"
#include "support/testing.h"
#include "twin/calls.h"
#include "twin/kinds.h"

#include <pthread.h>

/* Which of the calls that do the same job is used. The last two are for sockets only. */
enum form { SINGLE, VECTOR, WITH_FLAGS, MESSAGE, FORMS };

enum who {
  AS_STARTED,
  ORDINARY_USER,
  AFTER_SETUID, /* so that nothing can be opened again */
  ONE_SPARE_FD,
  NO_SPARE_FD,
  LIMIT_OF_ONE_FD, /* so that a poll has room for one */
  WHOS
};

enum { NOTES_SIZE = 16384, BIG = 1 << 20 };

struct stage {
  const struct calls *calls;
  bool ours;
  const struct kind *kind;
  enum form form;
  enum who who;
  bool non_blocking; /* for our twin only: it must wait as libc does on a blocking fd */
  uint64_t seed;
  struct stream ends;
  int subject; /* the fd that the calls are made on */
  int flags;   /* for the forms that take any */
  pthread_t caller;
  char *notes;
};

/* Each twin has its own process, so there is one. */
extern struct stage stage;

struct situation {
  const char *name;
  unsigned needs; /* all of these traits; 0 for a situation that opens its own fds */
  void (*run)(void);
  /* For a row of the manual's table: what our twin notes, and libc's doesn't. */
  const char *ours_only;
};

#define ANY_KIND (1U << 31)
#define SITUATION(name, needs)                                                                     \
  { #name, needs, name, NULL }

/* Each list ends with an empty entry. */
extern const struct situation reading_situations[];
extern const struct situation writing_situations[];
extern const struct situation connection_situations[];
extern const struct situation differences[];

/* Runs it and exits. */
_Noreturn void perform(const struct situation *situation);

/* Whether the libc twin's calls go through the injection shim, with limits that are never reached.
 */
bool under_shim(void);

/* A situation calls this once it has opened all that it needs: it becomes stage.who. */
void begin_on(int subject);

__attribute__((format(printf, 1, 2))) void note(const char *format, ...);
/* Notes a count or an error by name, and returns it. */
ssize_t note_result(const char *what, ssize_t result);
void note_bytes(const char *what, const void *bytes, size_t size);

/* Seeded letters, BIG of them; the same for both twins. */
const char *letters(void);
size_t draw(size_t below);

/* Read and write the subject in stage.form. The first of each pair notes nothing. */
ssize_t take_quietly(void *to, size_t size);
ssize_t take(size_t size);
ssize_t give_quietly(const void *from, size_t size);
ssize_t give(size_t size);

/* The peer's side, by plain calls. */
void feed(void);
void feed_text(const char *text);
void await_readable(int fd);
/* Reads what is there without waiting, and notes it. */
void note_leftovers(void);
void set_option(int fd, int level, int name, int value);

/* Runs `act` on another thread, once this one has had time to block. */
void meanwhile(void (*act)(void));
void rejoin(void);
void let_it_block(void);

/* Runs `act` as a timer's callback, and waits for it. */
void in_a_callback(void (*act)(void));

/* Our twin alone makes `call` in a scope that is stopped, by its deadline or a cancel as the seed
 * says. It must be back on time. Returns its result, or 0 for libc's twin. */
ssize_t stopped(ssize_t (*call)(void));
