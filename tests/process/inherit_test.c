/* CURFEW_DEADLINE, from both ends. */
#include "process/fixtures.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* What a child is told under `limit`; -1 in both if nothing. */
struct told {
  int64_t ms;
  int64_t mono;
};

static struct told told_under(curfew_deadline limit, curfew_process_opts *opts) {
  curfew_process_result result = EMPTY_RESULT;
  opts->out.mode = CURFEW_STDIO_CAPTURE;
  const curfew_token scope = curfew_enter_at(limit, NULL);
  assert_int_equal(curfew_process_run(ARGV("printenv", "CURFEW_DEADLINE"), opts, &result), 0);
  curfew_leave(scope, NULL);
  struct told told = {-1, -1};
  sscanf(result.out.data, "ms=%" SCNd64 ";mono=%" SCNd64, &told.ms, &told.mono);
  curfew_process_result_free(&result);
  return told;
}

static void set_variable(int64_t ms, int64_t mono) {
  char text[80];
  snprintf(text, sizeof text, "ms=%" PRId64 ";mono=%" PRId64, ms, mono);
  setenv("CURFEW_DEADLINE", text, 1);
}

TEST(a_child_is_told_the_deadline_and_what_is_left) {
  unsetenv("CURFEW_DEADLINE");
  const curfew_deadline limit = curfew_in(AMPLE);
  const struct told told = told_under(limit, PROCESS_OPTS(.env = ARGV("A=b")));
  assert_int_equal(told.mono, limit.ns);
  assert_in_range(told.ms, 50000, 60000);
  assert_int_equal(told_under(curfew_never(), PROCESS_OPTS(.flags = 0)).mono, -1);
  assert_int_equal(told_under(limit, PROCESS_OPTS(.flags = CURFEW_PROCESS_EXACT_ENV)).mono, -1);
}

TEST(an_inherited_deadline_is_only_ever_tightened) {
  const curfew_deadline outer = curfew_in(AMPLE);
  const curfew_deadline inner = curfew_in(AMPLE / 2);
  set_variable(60000, outer.ns);
  assert_int_equal(told_under(curfew_in(2 * AMPLE), PROCESS_OPTS(.flags = 0)).mono, outer.ns);
  assert_int_equal(told_under(curfew_never(), PROCESS_OPTS(.flags = 0)).mono, outer.ns);
  assert_int_equal(told_under(inner, PROCESS_OPTS(.flags = 0)).mono, inner.ns);
}

TEST(one_call_adopts_the_deadline_however_late) {
  const int64_t start = clock_ns();
  set_variable(60000, start + CURFEW_MS(30));
  const curfew_token scope = curfew_enter_inherited(NULL);
  assert_int_equal(curfew_sleep(AMPLE), -ETIMEDOUT);
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(30));
}

/* Takes on the variables of a command, as a server that it started would have them. */
static curfew_process start_and_adopt(void) {
  int fds[2];
  assert_int_equal(pipe(fds), 0);
  CURFEW_SCOPE(scope, AMPLE, NULL);
  const curfew_process process =
      curfew_process_start(SH("echo $CURFEW_DEADLINE $CURFEW_DEADLINE_RUN; exec sleep 60"),
                           PROCESS_OPTS(.out = {CURFEW_STDIO_FD, fds[1]}));
  char text[256] = "";
  assert_true(read(fds[0], text, sizeof text - 1) > 0);
  setenv("CURFEW_DEADLINE", strtok(text, " "), 1);
  setenv("CURFEW_DEADLINE_RUN", strtok(NULL, "\n"), 1);
  close(fds[0]);
  close(fds[1]);
  return process;
}

static curfew_duration inherited_time(void) {
  curfew_deadline deadline;
  assert_int_equal(curfew_inherited_deadline(&deadline), 0);
  return curfew_remaining(deadline);
}

TEST(a_deadline_binds_only_while_its_run_lasts) {
  unsetenv("CURFEW_DEADLINE");
  const curfew_process process = start_and_adopt();
  assert_in_range(inherited_time(), AMPLE / 2, AMPLE);
  assert_int_equal(curfew_process_stop(process, NULL), -ECANCELED);
  assert_int_equal(inherited_time(), CURFEW_FOREVER);
  assert_int_equal(told_under(curfew_never(), PROCESS_OPTS(.flags = 0)).mono, -1);
  const curfew_deadline later = curfew_in(2 * AMPLE);
  assert_int_equal(told_under(later, PROCESS_OPTS(.flags = 0)).mono, later.ns);
  set_variable(60000, 1);
  assert_int_equal(inherited_time(), 0);
}

TEST(other_forms_are_read_or_refused) {
  const struct {
    const char *text;
    curfew_duration left;
  } good[] = {
      {"", CURFEW_FOREVER},
      {"ms=inf", CURFEW_FOREVER},
      {"1m30s", CURFEW_SEC(90)},
      {"ms=-5", 0},
      {"0", 0},
      {"x=1;ms=20000", CURFEW_SEC(20)},
      {"ms=20000;mono=9000000000000000000", CURFEW_SEC(20)},
  };
  curfew_deadline deadline;
  for (size_t i = 0; i < COUNT_OF(good); i++) {
    setenv("CURFEW_DEADLINE", good[i].text, 1);
    assert_int_equal(curfew_inherited_deadline(&deadline), 0);
    assert_in_range(good[i].left - curfew_remaining(deadline), 0, GENEROUS);
  }
  const char *const bad[] = {"soon", "ms=", "ms=1x", "mono=99999999999999999999", ";;", "x=1"};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    setenv("CURFEW_DEADLINE", bad[i], 1);
    assert_int_equal(curfew_inherited_deadline(&deadline), -EINVAL);
    assert_int_equal(curfew_enter_inherited(NULL), -EINVAL);
  }
}

static int reply_with_deadlines(__attribute__((unused)) void *arg, int reply_fd) {
  curfew_deadline deadlines[2] = {curfew_current_deadline()};
  curfew_inherited_deadline(&deadlines[1]);
  return curfew_write_all(reply_fd, deadlines, sizeof deadlines, NULL);
}

TEST(a_function_has_both_the_scope_and_the_variable) {
  unsetenv("CURFEW_DEADLINE");
  CURFEW_SCOPE(scope, AMPLE, NULL);
  const curfew_deadline expected[2] = {curfew_current_deadline(), curfew_current_deadline()};
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_call(reply_with_deadlines, NULL, NULL, &result), 0);
  assert_int_equal(result.reply.length, sizeof expected);
  assert_memory_equal(result.reply.data, expected, sizeof expected);
  curfew_process_result_free(&result);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_child_is_told_the_deadline_and_what_is_left),
      cmocka_unit_test(an_inherited_deadline_is_only_ever_tightened),
      cmocka_unit_test(one_call_adopts_the_deadline_however_late),
      cmocka_unit_test(a_deadline_binds_only_while_its_run_lasts),
      cmocka_unit_test(other_forms_are_read_or_refused),
      cmocka_unit_test(a_function_has_both_the_scope_and_the_variable),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
