#include "support/isolation.h"
#include "support/testing.h"

static bool is_open(curfew_token_gate gate) {
  return __atomic_load_n(gate.word, __ATOMIC_ACQUIRE) == gate.open;
}

static curfew_token_gate open_gate(curfew_token token) {
  curfew_token_gate gate;
  assert_int_equal(curfew_token_open_gate(token, &gate), 0);
  assert_true(is_open(gate));
  return gate;
}

TEST(a_gate_has_closed_by_the_time_that_an_ancestors_cancel_returns) {
  const curfew_token root = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token parent = curfew_token_new(AMPLE, CHILD_OF(root));
  const curfew_token token = curfew_token_new(AMPLE, CHILD_OF(parent));
  curfew_token_gate gate = open_gate(token);
  curfew_token_release(parent, NULL);
  assert_true(is_open(gate));
  curfew_cancel(root, CURFEW_REASON_EXPLICIT);
  assert_false(is_open(gate));
  assert_int_equal(curfew_token_open_gate(token, &gate), -ECANCELED);
  curfew_token_release(token, NULL);
  curfew_token_release(root, NULL);
  assert_int_equal(curfew_token_open_gate(token, &gate), -ESTALE);
  assert_int_equal(curfew_token_open_gate(0, &gate), -EINVAL);
  assert_int_equal(curfew_token_open_gate(token, NULL), -EINVAL);
}

TEST(a_gate_stays_closed_when_its_slot_is_used_again) {
  const curfew_token ended = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token_gate gate = open_gate(ended);
  curfew_token_release(ended, NULL);
  const curfew_token next = curfew_token_new(CURFEW_FOREVER, NULL);
  assert_ptr_equal(open_gate(next).word, gate.word);
  assert_false(is_open(gate));
  curfew_token_release(next, NULL);
}

TEST(a_gate_closes_by_itself_as_the_deadline_nears_and_follows_a_move) {
  const curfew_token parent = curfew_token_new(AMPLE, NULL);
  const curfew_token token = curfew_token_new(AMPLE, CHILD_OF(parent));
  curfew_token_gate gate = open_gate(token);
  const int64_t start = clock_ns();
  curfew_token_move(parent, curfew_in(CURFEW_SEC(1)));
  assert_false(is_open(gate));
  gate = open_gate(token);
  assert_eventually(!is_open(gate));
  assert_took(start, CURFEW_MS(975));
  const int again = curfew_token_open_gate(token, &gate);
  assert_true(again == -EAGAIN || again == -ETIMEDOUT);
  curfew_token_release(token, NULL);
  curfew_token_release(parent, NULL);
}

static curfew_token_gate parents_gate;
static void find_gate_closed(void) { REQUIRE(!is_open(parents_gate)); }

TEST(a_fork_and_a_freeze_close_it) {
  const curfew_token token = curfew_token_new(AMPLE, NULL);
  parents_gate = open_gate(token);
  run_in_child(find_gate_closed);
  assert_true(is_open(parents_gate));
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  assert_false(is_open(parents_gate));
  assert_int_equal(curfew_token_open_gate(token, &parents_gate), -EAGAIN);
  curfew_clock_thaw();
  curfew_token_release(token, NULL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_gate_has_closed_by_the_time_that_an_ancestors_cancel_returns),
      cmocka_unit_test(a_gate_stays_closed_when_its_slot_is_used_again),
      cmocka_unit_test(a_gate_closes_by_itself_as_the_deadline_nears_and_follows_a_move),
      cmocka_unit_test(a_fork_and_a_freeze_close_it),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
