/* The edge: it sets the budget for requests that have none, and caps those that ask for too much.
 * Both of its calls come out of that one budget. */
#include "service.h"

#include <curl/curl.h>
#include <stdio.h>

static const char *auth_url;
static const char *inventory_url;

static unsigned place_order(struct request *request) {
  const unsigned status = call(request, auth_url, "auth");
  return status == MHD_HTTP_OK ? call(request, inventory_url, "inventory") : status;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    fputs("usage: gateway AUTH_URL INVENTORY_URL\n", stderr);
    return 2;
  }
  auth_url = argv[1];
  inventory_url = argv[2];
  curl_global_init(CURL_GLOBAL_DEFAULT);
  const int status = serve(&(struct service){.name = "gateway",
                                             .limits = {.size = sizeof(curfew_admit_opts),
                                                        .default_budget = CURFEW_SEC(2),
                                                        .max_budget = CURFEW_SEC(30),
                                                        .max_depth = 8,
                                                        .flags = CURFEW_ADMIT_INF_AS_DEFAULT,
                                                        .origin = "gateway"},
                                             .handle = place_order});
  curl_global_cleanup();
  return status;
}
