/* Replaces libc's allocator with one that counts, so it can't be built with a sanitizer. */
#include "propagation/headers.h"

#include <stdlib.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t nmemb, size_t size);
void *__libc_realloc(void *ptr, size_t size);

static volatile int allocations;

void *malloc(size_t size) {
  ++allocations;
  return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size) {
  ++allocations;
  return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size) {
  ++allocations;
  return __libc_realloc(ptr, size);
}

TEST(reading_admitting_and_writing_allocate_nothing) {
  const curfew_field fields[] = {
      FIELD("X-TIMEx-Deadline", "ms=6.0e4;origin=gw;depth=1;x=y"),
      FIELD("X-TIMEx-Deadline", "wall=2100-01-01T00:00:00;now=2024-01-01T00:00:00Z"),
      FIELD("grpc-timeout", "1M"), FIELD("Connect-Timeout-Ms", "junk"),
      FIELD("x-envoy-expected-rq-timeout-ms", "60000")};
  tzset();
  const int at_first = allocations;
  const curfew_sink collector = curfew_sink_collector(NULL);
  const int before = allocations;
  assert_true(before > at_first);

  curfew_admission admission = {.size = sizeof admission};
  curfew_trail trail = EMPTY_TRAIL;
  assert_int_equal(curfew_admit(fields, COUNT_OF(fields), NULL, &admission, &trail), 0);
  for (curfew_header kind = CURFEW_HEADER_TIMEX; kind <= CURFEW_HEADER_TIMEX_WALL; ++kind) {
    assert_string_not_equal(written(kind, AMPLE, &trail), "");
  }
  assert_int_equal(allocations, before);
  curfew_sink_remove(collector, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(reading_admitting_and_writing_allocate_nothing),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
