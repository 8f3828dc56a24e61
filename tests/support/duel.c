#include "support/duel.h"

#include "support/testing.h"
#include "support/threads.h"

#include <linux/futex.h>
#include <stdlib.h>
#include <sys/syscall.h>

/* Spins while the other side is probably running, and sleeps when it has lost its processor. */
static void await_change(atomic_uint *word, unsigned from) {
  for (const int64_t patience = clock_ns() + CURFEW_US(20); *word == from;) {
    if (clock_ns() > patience) {
      syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, from, NULL);
    }
  }
}

static void advance(atomic_uint *word) {
  ++*word;
  syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}

static void *rival(void *argument) {
  struct duel *duel = argument;
  uint64_t seed = 2;
  for (unsigned round = 0;; round++) {
    await_change(&duel->begun, round);
    if (duel->over) {
      return NULL;
    }
    spin_for((int64_t)(next_random(&seed) % 1000));
    duel->result = duel->act(duel->value);
    advance(&duel->finished);
  }
}

int duel_rounds(int quick) {
  const char *asked = getenv("TEST_ROUNDS");
  return asked != NULL ? (int)strtol(asked, NULL, 10) : quick;
}

void open_duel(struct duel *duel, int64_t (*act)(int64_t value)) {
  *duel = (struct duel){.act = act, .seed = 1};
  duel->rival = start_thread(rival, duel);
}

void begin_round(struct duel *duel, int64_t value) {
  duel->value = value;
  advance(&duel->begun);
  if (duel->begun % 64 == 0) {
    finish_round(duel);
  }
  spin_for((int64_t)(next_random(&duel->seed) % 1000));
}

int64_t finish_round(struct duel *duel) {
  await_change(&duel->finished, duel->begun - 1);
  return duel->result;
}

void close_duel(struct duel *duel) {
  duel->over = true;
  advance(&duel->begun);
  join_thread(duel->rival);
}
