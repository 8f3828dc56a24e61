/* A history store for adaptive policies that a fleet shares through Redis.
 *
 * Calls never wait for Redis. They queue their samples and read a cached estimate, and
 * redis_history_sync, which the program runs every second or so, exchanges both. */
#pragma once

#include <curfew/composer.h>

struct redis_history;

/* `list` is the Redis key, one for each operation. Returns NULL if memory is short. */
struct redis_history *redis_history_new(const char *socket_path, const char *list);

/* Options for curfew_policy_adaptive. The policy then owns the history. */
curfew_adaptive_opts redis_history_options(struct redis_history *history);

/* For one thread at a time. Returns 0, or -EIO; the last estimate then stands, and the samples that
 * were on their way are dropped. */
int redis_history_sync(struct redis_history *history);
