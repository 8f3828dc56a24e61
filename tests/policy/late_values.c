/* Checks the C rows of the table of late values, in the page that POLICIES_PAGE names. */
#include "policy/fixtures.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int return_what_there_is(void *arg, curfew_attempt *attempt) {
  while (curfew_check() == 0) {
  }
  return succeed(arg, attempt);
}

struct entry_point {
  const char *name;
  const curfew_policy *policy;
  uint64_t flags;
};

static const char *answer_of(const struct entry_point *entry, curfew_duration budget) {
  curfew_result result = EMPTY_RESULT;
  curfew_call(entry->policy, budget, return_what_there_is, NULL,
              CALL_OPTS(.flags = entry->flags, .dispose = dispose_value), &result);
  if (result.outcome == CURFEW_OUTCOME_OK) {
    take_value(result.value);
    return (result.flags & CURFEW_RESULT_LATE) != 0 ? "late success" : "success";
  }
  assert_int_equal(result.outcome, CURFEW_OUTCOME_TIMEOUT);
  return result.refusal != CURFEW_REFUSAL_NONE ? "not run" : "timeout";
}

static void check_row(const struct entry_point *entry, const char *late, const char *no_time) {
  const int ran = runs;
  assert_string_equal(answer_of(entry, 0), no_time);
  assert_int_equal(runs, ran);
  /* A busy machine gets fewer rounds, and longer for the work to begin in. */
  const int64_t enough = clock_ns() + GENEROUS;
  curfew_duration budget = CURFEW_MS(5);
  for (int begun = 0; begun < 5 || (begun < 100 && clock_ns() < enough);) {
    const char *answer = answer_of(entry, budget);
    if (strcmp(answer, "not run") == 0) {
      budget *= 2;
    } else {
      assert_string_equal(answer, late);
      begun++;
    }
  }
  assert_eventually(abandoned_counts().running == 0);
}

TEST(each_entry_point_gives_the_answer_that_the_manual_says) {
  const struct entry_point entries[] = {
      {"`curfew_call`", NULL, 0},
      {"`curfew_call`, strict", NULL, CURFEW_CALL_STRICT},
      /* Before any pool thread has ended, which TSan would take for a race with the child. */
      {"`curfew_call`, subprocess", STRATEGY(CURFEW_SUBPROCESS), 0},
      {"`curfew_call`, walk-away", STRATEGY(CURFEW_WALK_AWAY), 0},
      {"`curfew_call`, hedged", HEDGED(.delay = -1, .extra_load = 1), 0}};
  FILE *page = fopen(getenv("POLICIES_PAGE"), "re");
  assert_non_null(page);
  size_t rows = 0;
  for (char line[256], cells[3][64]; fgets(line, sizeof line, page) != NULL;) {
    if (sscanf(line, "| C | %63[^|]| %63[^|]| %63[^|]|", cells[0], cells[1], cells[2]) == 3) {
      for (size_t i = 0; i < COUNT_OF(cells); i++) {
        cells[i][strlen(cells[i]) - 1] = '\0';
      }
      assert_true(rows < COUNT_OF(entries));
      assert_string_equal(cells[0], entries[rows].name);
      check_row(&entries[rows++], cells[1], cells[2]);
    }
  }
  fclose(page);
  assert_int_equal(rows, COUNT_OF(entries));
}

static void count_value(void *arg, const curfew_result *result) {
  (void)arg;
  released += result->value != NULL && take_value(result->value) == 42;
}

TEST(a_late_value_reaches_the_watcher_whichever_thread_wakes_first) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  for (int i = 0; i < 200; i++) {
    assert_int_equal(curfew_call(policy, CURFEW_MS(1), return_what_there_is, NULL,
                                 CALL_OPTS(.watcher = count_value, .dispose = dispose_value), NULL),
                     -ETIMEDOUT);
  }
  assert_eventually(abandoned_counts().running == 0 && released == runs);
  assert_true(runs > 0 && disposed == 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(each_entry_point_gives_the_answer_that_the_manual_says),
      POLICY_TEST(a_late_value_reaches_the_watcher_whichever_thread_wakes_first),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
