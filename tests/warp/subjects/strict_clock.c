/* Reads the clocks from a signal handler that keeps interrupting the same readings, which would
 * deadlock on a lock, and with an allocator that counts. Fails if anything was allocated. */
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>
#include <time.h>

extern void *__libc_malloc(size_t size);
extern void *__libc_calloc(size_t nmemb, size_t size);

static volatile sig_atomic_t allocations;
static volatile sig_atomic_t interruptions;

void *malloc(size_t size) {
  ++allocations;
  return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size) {
  ++allocations;
  return __libc_calloc(nmemb, size);
}

static void read_clocks(int signal) {
  struct timespec spec;
  struct timeval value;
  clock_gettime(CLOCK_MONOTONIC, &spec);
  gettimeofday(&value, NULL);
  time(NULL);
  interruptions += signal != 0;
}

int main(void) {
  allocations = 0;
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = read_clocks}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
  while (interruptions < 200) {
    read_clocks(0);
  }
  return allocations != 0;
}
