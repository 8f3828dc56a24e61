#include "io/stub_resolver.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <netdb.h>
#include <stdlib.h>

static int look_up(const char *host) {
  struct addrinfo *result = NULL;
  const int error = curfew_getaddrinfo(host, "80", NULL, &result, NULL);
  if (error == 0) {
    freeaddrinfo(result);
  }
  return error;
}

static void exit_with_a_look_up_stuck(void) {
  curfew_enter(CURFEW_MS(100), NULL);
  REQUIRE(look_up("stuck.test") == -ETIMEDOUT);
  exit(0);
}

TEST(a_stuck_look_up_does_not_delay_exit) {
  const int64_t start = clock_ns();
  run_in_child(exit_with_a_look_up_stuck);
  assert_took(start, CURFEW_MS(100));
}

static void look_up_a_stuck_service(void) {
  const struct addrinfo numeric_host = {.ai_flags = AI_NUMERICHOST};
  const struct {
    const char *host;
    const struct addrinfo *hints;
  } ways[] = {{"127.0.0.1", NULL}, {"127.0.0.1", &numeric_host}, {NULL, NULL}};
  for (size_t i = 0; i < COUNT_OF(ways); i++) {
    CURFEW_SCOPE(scope, CURFEW_MS(20), NULL);
    struct addrinfo *result = NULL;
    REQUIRE(curfew_getaddrinfo(ways[i].host, "stuck", ways[i].hints, &result, NULL) == -ETIMEDOUT);
  }
}

TEST(a_services_name_is_looked_up_within_the_scope) { run_in_child(look_up_a_stuck_service); }

TEST(numeric_addresses_start_no_thread) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  assert_int_equal(look_up("127.0.0.1"), 0);
  assert_int_equal(look_up("::1"), 0);
  assert_int_equal(count_threads_named("curfew-dns"), 0);
}

TEST(failures_come_as_an_errno_and_as_the_resolvers_code) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  struct addrinfo *result = NULL;
  int code = 0;
  assert_int_equal(curfew_getaddrinfo("missing.test", NULL, NULL, &result, &code), -ENXIO);
  assert_int_equal(code, EAI_NONAME);
  assert_int_equal(curfew_getaddrinfo("flaky.test", NULL, NULL, &result, &code), -EAGAIN);
  assert_int_equal(code, EAI_AGAIN);
  assert_null(result);
  assert_int_equal(curfew_getaddrinfo("127.0.0.1", NULL, NULL, NULL, &code), -EINVAL);
  assert_int_equal(curfew_getaddrinfo(NULL, NULL, NULL, &result, NULL), -EINVAL);
  assert_int_equal(code, 0);
}

static void look_up_after_a_fork(void) {
  curfew_enter(GENEROUS, NULL);
  REQUIRE(look_up("127.0.0.1+127.0.0.2") == 0);
}

static void *look_up_stuck(void *unused) {
  (void)unused;
  CURFEW_SCOPE(scope, CURFEW_MS(100), NULL);
  return AS_RESULT(look_up("stuck.test"));
}

TEST(stuck_look_ups_are_capped_left_behind_and_freed) {
  assert_cancel_ends(look_up("stuck.test"));
  const int64_t start = clock_ns();
  pthread_t callers[3 * CURFEW_RESOLVER_THREADS];
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    callers[i] = start_thread(look_up_stuck, NULL);
  }
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    assert_int_equal(join_thread(callers[i]), -ETIMEDOUT);
  }
  assert_took(start, CURFEW_MS(100));
  assert_in_range(stub_stuck_now, 1, CURFEW_RESOLVER_THREADS);
  assert_in_range(count_threads_named("curfew-dns"), 1, CURFEW_RESOLVER_THREADS);
  {
    CURFEW_SCOPE(scope, CURFEW_SEC(1), NULL);
    assert_int_equal(look_up("127.0.0.1"), 0);
  }
  if (!SANITIZED) {
    run_in_child(look_up_after_a_fork);
  }
  stub_released = true;
  assert_eventually(stub_stuck_now == 0 && stub_live_answers == 0);
  assert_eventually(count_threads_named("curfew-dns") == 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_stuck_look_up_does_not_delay_exit),
      cmocka_unit_test(a_services_name_is_looked_up_within_the_scope),
      cmocka_unit_test(numeric_addresses_start_no_thread),
      cmocka_unit_test(failures_come_as_an_errno_and_as_the_resolvers_code),
      cmocka_unit_test(stuck_look_ups_are_capped_left_behind_and_freed),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
