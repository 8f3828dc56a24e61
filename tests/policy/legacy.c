/* Code that knows nothing of the library. It alone is compiled for auto-check. */
#include "policy/legacy.h"

void legacy_loop(volatile unsigned long *turns, unsigned long count) {
  while (*turns != count) {
    ++*turns;
  }
}

void legacy_loop_around(void (*step)(void)) {
  for (volatile int go = 1; go;) {
    step();
  }
}
