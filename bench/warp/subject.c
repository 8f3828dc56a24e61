/* The program that is measured: `sleep SECONDS`, `jumps COUNT` or `clock COUNT`. The last prints
 * the nanoseconds for one reading, timed by processor time, which no virtual clock changes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

static double processor_ns(void) {
  struct rusage used;
  getrusage(RUSAGE_SELF, &used);
  return (double)(used.ru_utime.tv_sec + used.ru_stime.tv_sec) * 1e9 +
         (double)(used.ru_utime.tv_usec + used.ru_stime.tv_usec) * 1e3;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    return 2;
  }
  const long count = strtol(argv[2], NULL, 10);
  if (strcmp(argv[1], "sleep") == 0) {
    return count > 0 && sleep(count) != 0;
  }
  if (strcmp(argv[1], "jumps") == 0) {
    const time_t start = time(NULL);
    for (long i = 0; i < count; ++i) {
      sleep(60);
    }
    return time(NULL) - start < 60 * count;
  }
  const double start = processor_ns();
  for (long i = 0; i < count; ++i) {
    struct timespec reading;
    clock_gettime(CLOCK_REALTIME, &reading);
  }
  printf("%f\n", (processor_ns() - start) / (double)count);
  return 0;
}
