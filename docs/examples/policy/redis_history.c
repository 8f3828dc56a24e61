#include "redis_history.h"

#include <errno.h>
#include <hiredis/hiredis.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { WINDOW = 200, MIN_SAMPLES = 20 };

struct redis_history {
  char *socket_path;
  char *list;
  _Atomic curfew_duration estimate;
  pthread_mutex_t lock;
  curfew_duration unsent[WINDOW]; /* a ring */
  size_t unsent_count;
};

static void free_history(void *context) {
  struct redis_history *history = context;
  pthread_mutex_destroy(&history->lock);
  free(history->socket_path);
  free(history->list);
  free(history);
}

struct redis_history *redis_history_new(const char *socket_path, const char *list) {
  struct redis_history *history = calloc(1, sizeof *history);
  if (history == NULL) {
    return NULL;
  }
  pthread_mutex_init(&history->lock, NULL);
  history->socket_path = strdup(socket_path);
  history->list = strdup(list);
  if (history->socket_path == NULL || history->list == NULL) {
    free_history(history);
    return NULL;
  }
  return history;
}

static curfew_duration get_estimate(void *context, const char *key) {
  (void)key;
  return ((struct redis_history *)context)->estimate;
}

static void queue_sample(void *context, const char *key, curfew_duration sample) {
  (void)key;
  struct redis_history *history = context;
  pthread_mutex_lock(&history->lock);
  history->unsent[history->unsent_count++ % WINDOW] = sample;
  pthread_mutex_unlock(&history->lock);
}

curfew_adaptive_opts redis_history_options(struct redis_history *history) {
  return (curfew_adaptive_opts){.size = sizeof(curfew_adaptive_opts),
                                .estimate = get_estimate,
                                .record = queue_sample,
                                .context = history,
                                .release = free_history};
}

static int compare(const void *a, const void *b) {
  const curfew_duration left = *(const curfew_duration *)a;
  const curfew_duration right = *(const curfew_duration *)b;
  return (left > right) - (left < right);
}

/* The built-in history's rule, over the fleet's samples. Entries that aren't durations are skipped.
 */
static curfew_duration estimate_from(const redisReply *list) {
  curfew_duration samples[WINDOW];
  size_t count = 0;
  double average = 0;
  for (size_t i = 0; i < list->elements && count < WINDOW; i++) {
    char *end = NULL;
    const char *text = list->element[i]->str;
    const curfew_duration sample = text != NULL ? strtoll(text, &end, 10) : 0;
    if (sample > 0 && sample < INT64_MAX / 4 && *end == '\0') {
      average = count == 0 ? (double)sample : 0.2 * (double)sample + 0.8 * average;
      samples[count++] = sample;
    }
  }
  if (count < MIN_SAMPLES) {
    return 0;
  }
  qsort(samples, count, sizeof samples[0], compare);
  const curfew_duration p99 = samples[count * 99 / 100];
  const curfew_duration margin = (curfew_duration)(3 * average);
  return p99 > margin ? p99 : margin;
}

/* Returns how many commands it has queued. */
static size_t append_samples(struct redis_history *history, redisContext *redis) {
  pthread_mutex_lock(&history->lock);
  const size_t end = history->unsent_count;
  const size_t first = end > WINDOW ? end - WINDOW : 0;
  for (size_t i = first; i < end; i++) {
    redisAppendCommand(redis, "RPUSH %s %lld", history->list,
                       (long long)history->unsent[i % WINDOW]);
  }
  history->unsent_count = 0;
  pthread_mutex_unlock(&history->lock);
  return end - first;
}

static int exchange(struct redis_history *history, redisContext *redis) {
  const size_t replies = append_samples(history, redis) + 2;
  redisAppendCommand(redis, "LTRIM %s %d -1", history->list, -WINDOW);
  redisAppendCommand(redis, "LRANGE %s %d -1", history->list, -WINDOW);
  int result = -EIO;
  void *next = NULL;
  for (size_t i = 0; i < replies && redisGetReply(redis, &next) == REDIS_OK; i++) {
    const redisReply *reply = next;
    if (reply->type == REDIS_REPLY_ARRAY) {
      history->estimate = estimate_from(reply);
      result = 0;
    }
    freeReplyObject(next);
  }
  return result;
}

int redis_history_sync(struct redis_history *history) {
  const struct timeval patience = {.tv_sec = 2};
  redisContext *redis = redisConnectUnixWithTimeout(history->socket_path, patience);
  const int usable =
      redis != NULL && redis->err == 0 && redisSetTimeout(redis, patience) == REDIS_OK;
  const int result = usable ? exchange(history, redis) : -EIO;
  redisFree(redis);
  return result;
}
