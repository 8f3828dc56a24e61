/* test-twin MANUAL_PAGE: makes each I/O call beside its libc namesake, and demands the same of
 * both.
 *
 * Every situation is crossed with every kind of fd that it fits, blocking and not. The seed picks
 * the form of the call and who makes it; TEST_ROUNDS crosses those too. TEST_SEED sets the seed,
 * and TEST_ONLY keeps the situations whose name contains it. */
#include "twin/stage.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

static const char *manual_page;
static uint64_t first_seed = 1;
static uint64_t seed;
static char (*notes)[NOTES_SIZE];
static int compared;
static int failures;

/* Returns false if this machine can't run it. */
static bool run_twins(const struct situation *situation, struct stage setting) {
  memset(notes, 0, 2 * sizeof *notes);
  setting.seed = next_random(&seed);
  pid_t twins[2];
  fflush(NULL);
  for (int ours = 0; ours < 2; ours++) {
    if ((twins[ours] = fork()) == 0) {
      stage = setting;
      stage.ours = ours;
      stage.calls = ours ? &curfew_calls : &libc_calls;
      stage.notes = notes[ours];
      perform(situation);
    }
  }
  bool ran = true;
  for (int ours = 0; ours < 2; ours++) {
    int status = 0;
    assert_int_equal(waitpid(twins[ours], &status, 0), twins[ours]);
    ran = ran && status != EXIT_SKIP << 8;
    if (status != 0) {
      snprintf(notes[ours] + strlen(notes[ours]), 64, "twin %d: wait status %x\n", ours, status);
    }
  }
  compared += ran;
  return ran;
}

static void report(const struct situation *situation, const struct stage *setting) {
  failures++;
  fprintf(stderr, "%s: %s, %s, form %d, who %d, seed %llu\n-- libc:\n%s-- libcurfew:\n%s\n",
          situation->name, setting->kind->name, setting->non_blocking ? "non-blocking" : "blocking",
          setting->form, setting->who, (unsigned long long)first_seed, notes[0], notes[1]);
}

static void compare(const struct situation *situation, struct stage setting) {
  if (run_twins(situation, setting) && strcmp(notes[0], notes[1]) != 0) {
    report(situation, &setting);
  }
}

static bool fits(const struct situation *situation, const struct kind *kind) {
  const char *only = getenv("TEST_ONLY");
  const unsigned needs = situation->needs & ~ANY_KIND;
  /* The sanitizers look at a buffer themselves. */
  const bool allowed = !SANITIZED || strstr(situation->name, "unmapped") == NULL;
  if (under_shim() && situation->needs != 0 &&
      (kind->traits & (IS_SOCKET | HAS_PACKETS)) != IS_SOCKET) {
    return false; /* no rule covers it */
  }
  return (kind->traits & needs) == needs && (situation->needs != 0 || kind == kinds) && allowed &&
         (only == NULL || strstr(situation->name, only) != NULL);
}

static void cross(const struct situation *situation, struct stage setting) {
  const unsigned forms = (setting.kind->traits & IS_SOCKET) != 0 ? FORMS : WITH_FLAGS;
  const bool everything = getenv("TEST_ROUNDS") != NULL;
  const unsigned sampled = SANITIZED ? 1 : forms * (situation->needs == 0 ? 2 : 1);
  const unsigned first = (unsigned)(next_random(&seed) % FORMS);
  for (unsigned turn = 0; turn < (everything ? forms * WHOS : sampled); turn++) {
    setting.form = (first + turn) % forms;
    setting.who = everything ? turn / forms : next_random(&seed) % WHOS;
    compare(situation, setting);
  }
}

static void assert_twins_agree(const struct situation *situations) {
  compared = failures = 0;
  for (const struct situation *situation = situations; situation->name != NULL; situation++) {
    for (const struct kind *kind = kinds; kind < kinds + kind_count; kind++) {
      if (fits(situation, kind)) {
        cross(situation, (struct stage){.kind = kind, .non_blocking = false});
        cross(situation, (struct stage){.kind = kind, .non_blocking = true});
      }
    }
  }
  print_message("  %d pairs\n", compared);
  assert_int_equal(failures, 0);
  assert_true(compared > 0 || getenv("TEST_ONLY") != NULL);
}

TEST(reads_agree_with_libc) { assert_twins_agree(reading_situations); }
TEST(writes_agree_with_libc) { assert_twins_agree(writing_situations); }
TEST(connections_agree_with_libc) { assert_twins_agree(connection_situations); }

TEST(each_known_difference_is_as_the_manual_says) {
#ifdef __SANITIZE_THREAD__
  skip(); /* some close an fd under a thread that is reading it */
#endif
  failures = 0;
  for (const struct situation *known = differences; known->name != NULL; known++) {
    struct stage setting = {.kind = kinds};
    while (setting.kind < kinds + kind_count && !fits(known, setting.kind)) {
      setting.kind++;
    }
    if (setting.kind < kinds + kind_count && run_twins(known, setting) &&
        (strstr(notes[0], known->ours_only) != NULL || strstr(notes[1], known->ours_only) == NULL ||
         strstr(notes[0], "wait status") != NULL || strstr(notes[1], "wait status") != NULL)) {
      report(known, &setting);
    }
  }
  assert_int_equal(failures, 0);
}

TEST(the_manuals_table_has_exactly_the_known_differences) {
  static char page[65536];
  FILE *file = fopen(manual_page, "re");
  assert_non_null(file);
  assert_true(fread(page, 1, sizeof page - 1, file) > 0);
  fclose(file);
  const char *row = strstr(page, "\n## Differences from libc\n");
  assert_non_null(row);
  row = strstr(row, "\n|---");
  for (const struct situation *known = differences; known->name != NULL; known++) {
    char start[64];
    snprintf(start, sizeof start, "\n| %s |", known->name);
    row = strchr(row + 1, '\n');
    assert_memory_equal(row, start, strlen(start));
  }
  assert_int_equal(strchr(row + 1, '\n')[1], '\n');
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  manual_page = argv[1];
  if (getenv("TEST_SEED") != NULL) {
    first_seed = strtoull(getenv("TEST_SEED"), NULL, 10);
  }
  seed = (first_seed + 1) * 0x9e3779b97f4a7c15 | 1;
  notes = mmap(NULL, 2 * sizeof *notes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  letters(); /* made once, for every twin */
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(reads_agree_with_libc),
      cmocka_unit_test(writes_agree_with_libc),
      cmocka_unit_test(connections_agree_with_libc),
      cmocka_unit_test(each_known_difference_is_as_the_manual_says),
      cmocka_unit_test(the_manuals_table_has_exactly_the_known_differences),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
