/* What the three services share: serving a request under its deadline, and calling the next one. */
#pragma once

#include <curfew/propagation.h>
#include <microhttpd.h>

enum { BODY_MAX = 1024 };

struct request {
  struct MHD_Connection *connection;
  curfew_trail trail;
  char body[BODY_MAX]; /* of the response */
};

struct service {
  const char *name;
  curfew_admit_opts limits;
  /* Runs inside the request's scope, and returns the HTTP status. */
  unsigned (*handle)(struct request *request);
};

/* Listens on a free loopback port, prints its URL, and serves until SIGTERM or SIGINT. */
int serve(const struct service *service);

/* Stands in for real work: sleeps for as long as a query parameter says. Returns an HTTP status. */
unsigned work(struct request *request, const char *parameter);

/* Calls another service with what is left of the budget, passing on one query parameter, and adds
 * its answer to the body. Returns an HTTP status. */
unsigned call(struct request *request, const char *url, const char *parameter);
