/* The program that is measured. It times itself by clocks that no shim changes.
 *
 *   sleep SECONDS
 *   clock COUNT                prints the nanoseconds for one reading
 *   jumps COUNT [BESIDE MANY]  prints the jumps a second, beside MANY of: sleepers, waiters (on a
 *                              condition), readers (of a pipe), connections (of TCP, in an epoll)
 */
#include <netinet/in.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

static int silent_pipe[2];

static void require(int condition) {
  if (!condition) {
    perror("bench-warp-subject");
    exit(1);
  }
}

static double processor_ns(void) {
  struct rusage used;
  getrusage(RUSAGE_SELF, &used);
  return (double)(used.ru_utime.tv_sec + used.ru_stime.tv_sec) * 1e9 +
         (double)(used.ru_utime.tv_usec + used.ru_stime.tv_usec) * 1e3;
}

/* To a hundredth. */
static double real_seconds(void) {
  char line[64] = "";
  FILE *file = fopen("/proc/uptime", "r");
  require(file != NULL && fgets(line, sizeof line, file) != NULL && fclose(file) == 0);
  return strtod(line, NULL);
}

static void *sleep_for_years(void *unused) {
  sleep(1000000000);
  return unused;
}

static void *wait_on_condition(void *unused) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
  pthread_mutex_lock(&mutex);
  pthread_cond_wait(&condition, &mutex);
  return unused;
}

static void *read_pipe(void *unused) {
  char byte = 0;
  require(read(silent_pipe[0], &byte, 1) >= 0);
  return unused;
}

static void start_threads(void *(*work)(void *), long count) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, (size_t)256 * 1024);
  for (pthread_t thread; count > 0; --count) {
    require(pthread_create(&thread, &attributes, work, NULL) == 0);
  }
}

static void open_connections(int epoll, long count) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  struct sockaddr *name = (struct sockaddr *)&address;
  socklen_t size = sizeof address;
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  require(bind(listener, name, size) == 0 && listen(listener, 1) == 0 &&
          getsockname(listener, name, &size) == 0);
  for (char byte = 0; count > 0; --count) {
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    require(connect(client, name, size) == 0 && write(client, &byte, 1) == 1);
    const int server = accept(listener, NULL, NULL);
    require(read(server, &byte, 1) == 1 &&
            epoll_ctl(epoll, EPOLL_CTL_ADD, server, &(struct epoll_event){.events = EPOLLIN}) == 0);
  }
}

static int jump(long count, const char *beside, long many) {
  int epoll = -1;
  if (strcmp(beside, "connections") == 0) {
    open_connections(epoll = epoll_create1(0), many);
  } else if (strcmp(beside, "readers") == 0) {
    require(pipe(silent_pipe) == 0);
    start_threads(read_pipe, many);
  } else {
    start_threads(strcmp(beside, "waiters") == 0 ? wait_on_condition : sleep_for_years, many);
  }
  sleep(60);
  const time_t start = time(NULL);
  const double real_start = real_seconds();
  for (long i = 0; i < count; ++i) {
    require((epoll < 0 ? (int)sleep(60) : epoll_wait(epoll, &(struct epoll_event){0}, 1, 60000)) ==
            0);
  }
  printf("%f\n", (double)count / (real_seconds() - real_start));
  return time(NULL) - start < 60 * count;
}

int main(int argc, char **argv) {
  if (argc != 3 && argc != 5) {
    return 2;
  }
  const long count = strtol(argv[2], NULL, 10);
  if (strcmp(argv[1], "sleep") == 0) {
    return count > 0 && sleep(count) != 0;
  }
  if (strcmp(argv[1], "jumps") == 0) {
    return argc == 5 ? jump(count, argv[3], strtol(argv[4], NULL, 10)) : jump(count, "", 0);
  }
  const double start = processor_ns();
  for (long i = 0; i < count; ++i) {
    struct timespec reading;
    clock_gettime(CLOCK_REALTIME, &reading);
  }
  printf("%f\n", (processor_ns() - start) / (double)count);
  return 0;
}
