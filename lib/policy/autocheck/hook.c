/* Linked into programs that are compiled with -fsanitize-coverage=trace-pc, which calls this at the
 * head of every basic block. It is hidden, so that each of those calls is a direct one. */
#include <curfew/policy.h>

__attribute__((visibility("hidden"), aligned(32))) void __sanitizer_cov_trace_pc(void) {
  if (__builtin_expect(__atomic_load_n(curfew_thread_gate.attention, __ATOMIC_RELAXED) != 0, 0)) {
    curfew_auto_check_point();
  }
}

/* A name that nothing else has, by which the linker can be made to take this file. */
__attribute__((visibility("hidden"))) const char curfew_auto_check_hook = 0;
