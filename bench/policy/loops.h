/* Legacy code of three kinds, for measuring what auto-check adds. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct loops {
  uint32_t (*sum)(uint32_t *numbers, size_t count);  /* one addition a turn: the worst case */
  uint32_t (*hash)(uint32_t *numbers, size_t count); /* a chain of multiplications */
  uint32_t (*sort)(uint32_t *numbers, size_t count); /* branches on data */
};

extern const struct loops plain_loops, checked_loops;
