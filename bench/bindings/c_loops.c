/* The C figures, for each language's harness to time beside its own. */
#include <curfew/curfew.h>

void loop_scopes(uint64_t count) {
  for (uint64_t i = 0; i < count; ++i) {
    curfew_leave(curfew_enter(CURFEW_SEC(5), NULL), NULL);
  }
}

/* Returns how many checks passed. */
uint64_t loop_checks(uint64_t count) {
  CURFEW_SCOPE(scope, CURFEW_SEC(60), NULL);
  uint64_t passed = 0;
  while (passed < count && curfew_check() == 0) {
    __asm__ volatile("" : : : "memory");
    ++passed;
  }
  return passed;
}
