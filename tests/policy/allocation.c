/* Counts what is asked of the allocator, so it can't be built with a sanitizer. */
#include "policy/fixtures.h"

#include <stdlib.h>

void *__libc_memalign(size_t alignment, size_t size);

static volatile int allocations;

void *aligned_alloc(size_t alignment, size_t size) {
  ++allocations;
  return __libc_memalign(alignment, size);
}

void *malloc(size_t size) { return aligned_alloc(_Alignof(max_align_t), size); }

static int do_nothing(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  return 0;
}

TEST(a_cooperative_call_allocates_nothing) {
  const int at_first = allocations;
  const curfew_policy *policies[] = {
      NULL, RETRY(.delay = -1, .inner = timeout_policy(AMPLE, NULL)),
      RETRY(.delay = -1,
            .inner = BREAKER(.inner = BULKHEAD(1, .inner = timeout_policy(AMPLE, NULL))))};
  const int before = allocations;
  assert_true(before > at_first);
  for (size_t i = 0; i < COUNT_OF(policies); i++) {
    curfew_result result = EMPTY_RESULT;
    const curfew_call_opts *opts = CALL_OPTS(.key = CURFEW_HERE);
    assert_int_equal(curfew_call(policies[i], AMPLE, do_nothing, NULL, opts, &result), 0);
    assert_int_equal(curfew_call(policies[i], AMPLE, fail_with_eio, NULL, opts, &result), -EIO);
    assert_int_equal(curfew_call(policies[i], SHORT, sleep_for_good, NULL, opts, &result),
                     -ETIMEDOUT);
  }
  assert_int_equal(allocations, before);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_cooperative_call_allocates_nothing),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
