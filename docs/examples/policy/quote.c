/* Calls a library that can't be cancelled: 100 ms for each try, and 1 s for all of them. */
#include <curfew/composer.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct request {
  char symbol[8];
};

static int fetch_quote(void *arg, curfew_attempt *attempt) {
  const struct request *request = arg;
  if (attempt->number == 1) {
    sleep(60); /* the library hangs */
  }
  char *text = NULL;
  if (asprintf(&text, "%s 101.5", request->symbol) < 0) {
    return -ENOMEM;
  }
  attempt->value = text;
  return 0;
}

int main(void) {
  curfew_policy *each_try = NULL;
  curfew_policy *policy = NULL;
  int error = curfew_policy_timeout(
      CURFEW_MS(100), CURFEW_OPTS(curfew_timeout_opts, .strategy = CURFEW_WALK_AWAY), &each_try);
  if (error == 0) {
    error =
        curfew_policy_retry(CURFEW_OPTS(curfew_retry_opts, .inner = each_try, .attempts = 10,
                                        .delay = CURFEW_MS(10), .flags = CURFEW_POLICY_IDEMPOTENT),
                            &policy);
  }
  struct request request = {"ACME"};
  curfew_result result = {.size = sizeof result};
  if (error == 0) {
    error = curfew_call(policy, CURFEW_SEC(1), fetch_quote, &request,
                        CURFEW_OPTS(curfew_call_opts, .key = CURFEW_HERE,
                                    .arg_size = sizeof request, .dispose = free),
                        &result);
  }
  if (error == 0) {
    printf("%s, after %d attempts\n", (char *)result.value, result.attempts);
  } else {
    fprintf(stderr, "quote: %s\n", strerror(-error));
  }
  free(result.value);
  curfew_policy_free(policy);
  curfew_policy_free(each_try);
  return error != 0;
}
