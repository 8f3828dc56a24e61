/* A service that gets whatever the earlier calls have left. */
#include "service.h"

static unsigned count_stock(struct request *request) { return work(request, "inventory"); }

int main(void) {
  return serve(&(struct service){
      .name = "inventory",
      .limits = {.size = sizeof(curfew_admit_opts), .max_budget = CURFEW_SEC(30), .max_depth = 8},
      .handle = count_stock});
}
