/* The processor time and peak memory in a result. The test's own program is the command. */
#include "process/fixtures.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum { BLOCK = 64 << 20, WORKERS = 3 };
#define BURN CURFEW_MS(100)

static void burn(void) {
  for (struct timespec used = {0}; used.tv_nsec < BURN && used.tv_sec == 0;) {
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  }
}

static void fill_block(void) {
  void *block =
      mmap(NULL, BLOCK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  REQUIRE(block != MAP_FAILED);
}

/* Each worker does its part and stays. The parent waits for none, and leaves a second later. */
static int be_tree(const char *kind) {
  struct lifeline line = open_lifeline();
  if (strcmp(kind, "shared") == 0) {
    fill_block();
  }
  for (int worker = 0; worker < WORKERS; worker++) {
    if (fork() == 0) {
      if (strcmp(kind, "shared") != 0) {
        strcmp(kind, "burn") == 0 ? burn() : fill_block();
      }
      report_ready(&line);
      plain_sleep(CURFEW_SEC(3));
      _exit(0);
    }
  }
  await_ready(&line, WORKERS);
  plain_sleep(strcmp(kind, "burn") == 0 ? 0 : CURFEW_SEC(1));
  _exit(0);
}

static curfew_process_result run_tree(const char *kind, uint32_t flags) {
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(
      curfew_process_run(ARGV("/proc/self/exe", kind), PROCESS_OPTS(.flags = flags), &result), 0);
  assert_int_equal(result.exit_code, 0);
  return result;
}

TEST(the_time_of_orphans_counts_whether_they_are_ended_or_left) {
  for (uint32_t flags = 0; flags <= CURFEW_PROCESS_REAP; flags++) {
    const curfew_process_result result = run_tree("burn", flags);
    /* /proc rounds each of a running process's two times down to 10 ms. */
    const curfew_duration least = WORKERS * (BURN - (flags == 0 ? CURFEW_MS(20) : CURFEW_MS(1)));
    assert_in_range(result.user_time + result.system_time, least, 2 * WORKERS * BURN - 1);
  }
}

TEST(the_peak_is_that_of_the_largest_process_unless_watched) {
  assert_in_range(run_tree("own", CURFEW_PROCESS_REAP).peak_memory, BLOCK - BLOCK / 16, 2 * BLOCK);
  assert_in_range(run_tree("own", CURFEW_PROCESS_REAP | CURFEW_PROCESS_WATCH_MEMORY).peak_memory,
                  WORKERS * BLOCK, (WORKERS + 1) * BLOCK);
}

TEST(shared_pages_count_once) {
  assert_in_range(run_tree("shared", CURFEW_PROCESS_REAP | CURFEW_PROCESS_WATCH_MEMORY).peak_memory,
                  BLOCK - BLOCK / 16, 2 * BLOCK);
}

static void from_a_large_host(void) {
  fill_block();
  curfew_process_result result = EMPTY_RESULT;
  REQUIRE(curfew_process_run(ARGV("true"), NULL, &result) == 0);
  REQUIRE(result.peak_memory > 0 && result.peak_memory < BLOCK / 2);
  setenv("CURFEW_KEEPER", "fork", 1);
  REQUIRE(curfew_process_run(ARGV("true"), NULL, &result) == 0 && result.peak_memory == 0);
}

TEST(the_hosts_memory_is_not_taken_for_the_commands) { run_in_child(from_a_large_host); }

int main(int argc, char **argv) {
  if (argc > 1) {
    return be_tree(argv[1]);
  }
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_time_of_orphans_counts_whether_they_are_ended_or_left),
      cmocka_unit_test(the_peak_is_that_of_the_largest_process_unless_watched),
      cmocka_unit_test(shared_pages_count_once),
      cmocka_unit_test(the_hosts_memory_is_not_taken_for_the_commands),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
