#include "loops.h"

static uint32_t sum(uint32_t *numbers, size_t count) {
  uint32_t total = 0;
  for (size_t i = 0; i < count; i++) {
    total += numbers[i];
  }
  return total;
}

static uint32_t hash(uint32_t *numbers, size_t count) {
  uint32_t state = 1;
  for (size_t i = 0; i < count; i++) {
    state = (state ^ numbers[i]) * 16777619U;
    state ^= state >> 15;
  }
  return state;
}

/* Shell's sort. */
static uint32_t sort(uint32_t *numbers, size_t count) {
  for (size_t gap = count / 3; gap != 0; gap = gap == 2 ? 1 : gap / 3) {
    for (size_t i = gap; i < count; i++) {
      const uint32_t moved = numbers[i];
      size_t at = i;
      for (; at >= gap && numbers[at - gap] > moved; at -= gap) {
        numbers[at] = numbers[at - gap];
      }
      numbers[at] = moved;
    }
  }
  return numbers[0];
}

const struct loops LOOPS = {sum, hash, sort};
