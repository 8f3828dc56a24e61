/* A library whose constructor runs before the shim's. */
#include <time.h>
#include <unistd.h>

long seconds_slept_early;

__attribute__((constructor)) static void sleep_early(void) {
  const time_t start = time(NULL);
  sleep(3600);
  seconds_slept_early = time(NULL) - start;
}
