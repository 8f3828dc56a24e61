#include "support/testing.h"

void age_slot(int64_t ended, int lives);

static int64_t slot_of(curfew_token token) { return token & 0xFFFFFF; }

static void assert_slot_is_retired(curfew_token (*begin)(void), int (*end)(curfew_token)) {
  const curfew_token first = begin();
  end(first);
  age_slot(first, 3);
  curfew_token earlier[8] = {first};
  for (size_t life = 1; life < COUNT_OF(earlier); life++) {
    const curfew_token token = begin();
    assert_true(token > 0);
    assert_int_equal(slot_of(token) == slot_of(first), life <= 3);
    for (size_t i = 0; i < life; i++) {
      assert_int_equal(curfew_cancel(earlier[i], CURFEW_REASON_EXPLICIT), -ESTALE);
    }
    assert_int_equal(end(token), 0);
    earlier[life] = token;
  }
}

static curfew_token enter(void) { return curfew_enter(AMPLE, NULL); }
static int leave(curfew_token scope) { return curfew_leave(scope, NULL); }
static curfew_token create(void) { return curfew_token_new(AMPLE, NULL); }
static int release(curfew_token token) { return curfew_token_release(token, NULL); }

TEST(a_slot_is_retired_before_its_generation_wraps) {
  assert_slot_is_retired(enter, leave);
  assert_slot_is_retired(create, release);
}

static void ignore(void *arg, int reason) {
  (void)arg;
  (void)reason;
}

TEST(an_expiry_in_flight_never_hits_the_next_user_of_the_slot) {
  for (int round = 0; round < 300; round++) {
    const curfew_token brief = curfew_enter(CURFEW_US(100), NULL);
    curfew_observe(brief, ignore, NULL);
    spin_for(round * 700);
    leave(brief);
    const curfew_token next = enter();
    plain_sleep(CURFEW_US(100));
    assert_int_equal(curfew_check(), 0);
    assert_int_equal(leave(next), 0);
    if (round % 3 == 0) {
      age_slot(next, 1 + round % 2);
    } else if (round % 3 == 1) {
      leave(enter());
    }
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_slot_is_retired_before_its_generation_wraps),
      cmocka_unit_test(an_expiry_in_flight_never_hits_the_next_user_of_the_slot),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
