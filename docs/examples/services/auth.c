/* A service with a cap of its own, which is tighter than the gateway's. */
#include "service.h"

static unsigned check_password(struct request *request) { return work(request, "auth"); }

int main(void) {
  return serve(&(struct service){
      .name = "auth",
      .limits = {.size = sizeof(curfew_admit_opts), .max_budget = CURFEW_SEC(10), .max_depth = 8},
      .handle = check_password});
}
