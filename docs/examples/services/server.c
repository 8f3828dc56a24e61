/* The server's half: from a request's headers to a scope, with libmicrohttpd. */
#include "service.h"

#include <curfew/curfew.h>
#include <curfew/telemetry.h>

#include <arpa/inet.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

enum { FIELDS_MAX = 16 };

struct fields {
  curfew_field items[FIELDS_MAX];
  size_t count;
};

/* Only deadline headers are kept, so that no number of others can crowd them out. */
static enum MHD_Result keep_field(void *context, __attribute__((unused)) enum MHD_ValueKind kind,
                                  const char *name, size_t name_len, const char *value,
                                  size_t value_len) {
  struct fields *fields = context;
  if (curfew_header_kind(name, name_len) != CURFEW_HEADER_NONE && fields->count < FIELDS_MAX) {
    fields->items[fields->count++] = (curfew_field){name, name_len, value, value_len};
  }
  return MHD_YES;
}

static enum MHD_Result respond(struct request *request, unsigned status, const char *header,
                               const char *value) {
  struct MHD_Response *response =
      MHD_create_response_from_buffer(strlen(request->body), request->body, MHD_RESPMEM_MUST_COPY);
  if (response == NULL) {
    return MHD_NO;
  }
  MHD_add_response_header(response, "content-type", "text/plain");
  if (value[0] != '\0') {
    MHD_add_response_header(response, header, value);
  }
  const enum MHD_Result result = MHD_queue_response(request->connection, status, response);
  MHD_destroy_response(response);
  return result;
}

static enum MHD_Result answer(const struct service *service, struct MHD_Connection *connection) {
  const char *trace = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "traceparent");
  curfew_set_traceparent(trace, trace != NULL ? strlen(trace) : 0);

  struct fields fields = {0};
  MHD_get_connection_values_n(connection, MHD_HEADER_KIND, keep_field, &fields);
  struct request request = {.connection = connection, .trail.size = sizeof request.trail};
  curfew_admission admission = {.size = sizeof admission};
  if (curfew_admit(fields.items, fields.count, &service->limits, &admission, &request.trail) != 0) {
    if (admission.status == 0) {
      return MHD_NO; /* the service's own limits are wrong */
    }
    snprintf(request.body, sizeof request.body, "%s", admission.body);
    return respond(&request, admission.status, CURFEW_OUTCOME_HEADER, admission.outcome);
  }

  const curfew_token scope =
      curfew_enter_at(admission.deadline, CURFEW_OPTS(curfew_scope_opts, .name = service->name));
  if (scope < 0) {
    return MHD_NO;
  }
  snprintf(request.body, sizeof request.body, "%s: %d ms left, depth %d, origin %s\n",
           service->name, curfew_remaining_poll_ms(admission.deadline), request.trail.depth,
           request.trail.origin);
  unsigned status = service->handle(&request);
  if (curfew_leave(scope, NULL) != 0) {
    status = MHD_HTTP_GATEWAY_TIMEOUT;
  }

  char remaining[CURFEW_HEADER_VALUE_MAX];
  curfew_header_format_remaining(admission.deadline, remaining, sizeof remaining);
  return respond(&request, status, CURFEW_REMAINING_HEADER, remaining);
}

#define UNUSED __attribute__((unused))

static enum MHD_Result on_request(void *service, struct MHD_Connection *connection,
                                  UNUSED const char *url, UNUSED const char *method,
                                  UNUSED const char *version, UNUSED const char *upload,
                                  UNUSED size_t *upload_size, UNUSED void **state) {
  return answer(service, connection);
}

unsigned work(struct request *request, const char *parameter) {
  const char *text =
      MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, parameter);
  curfew_duration length = 0;
  if (text != NULL && curfew_duration_parse(text, &length, NULL) != 0) {
    return MHD_HTTP_BAD_REQUEST;
  }
  return curfew_sleep(length) == 0 ? MHD_HTTP_OK : MHD_HTTP_GATEWAY_TIMEOUT;
}

int serve(const struct service *service) {
  sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigaddset(&stop, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop, NULL);

  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  struct MHD_Daemon *daemon = MHD_start_daemon(
      MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ERROR_LOG, 0, NULL,
      NULL, on_request, (void *)service, MHD_OPTION_SOCK_ADDR, &address, MHD_OPTION_END);
  if (daemon == NULL) {
    return 1;
  }
  printf("http://127.0.0.1:%u/\n", MHD_get_daemon_info(daemon, MHD_DAEMON_INFO_BIND_PORT)->port);
  fflush(stdout);
  int received = 0;
  sigwait(&stop, &received);
  MHD_stop_daemon(daemon);
  return 0;
}
