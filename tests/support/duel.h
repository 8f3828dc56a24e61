/* Two threads that act at nearly the same moment, round after round. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

/* The rival calls act(value) once a round, and its result comes back from finish_round. */
struct duel {
  int64_t (*act)(int64_t value);
  _Atomic int64_t value;
  _Atomic int64_t result;
  atomic_uint begun;
  atomic_uint finished;
  atomic_bool over;
  uint64_t seed;
  pthread_t rival;
};

/* `quick`, unless the environment variable TEST_ROUNDS asks for a long run. */
int duel_rounds(int quick);

void open_duel(struct duel *duel, int64_t (*act)(int64_t value));
/* Returns after a random moment, or now and then only after the rival has acted. */
void begin_round(struct duel *duel, int64_t value);
int64_t finish_round(struct duel *duel);
void close_duel(struct duel *duel);
