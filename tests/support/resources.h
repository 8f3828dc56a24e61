/* What this process is holding. */
#pragma once

#include <stdint.h>

int count_fds(void);
/* Those whose name starts with `prefix`. */
int count_threads_named(const char *prefix);
int64_t resident_bytes(void);
