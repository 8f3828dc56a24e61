/* The client's half: from the thread's scope to a request's header and timeout, with libcurl. */
#include "service.h"

#include <curfew/curl.h>
#include <curfew/telemetry.h>

#include <stdio.h>

static size_t add_to_body(char *data, size_t size, size_t count, void *body) {
  const size_t used = strlen(body);
  snprintf((char *)body + used, BODY_MAX - used, "%.*s", (int)(size * count), data);
  return size * count;
}

static unsigned perform(CURL *handle, struct request *request) {
  struct curl_slist *headers = NULL;
  char trace[CURFEW_TRACEPARENT_MAX];
  if (curfew_traceparent(trace, sizeof trace) > 0) {
    char line[sizeof "traceparent: " + sizeof trace];
    snprintf(line, sizeof line, "traceparent: %s", trace);
    headers = curl_slist_append(headers, line);
  }

  long status = MHD_HTTP_BAD_GATEWAY;
  if (curfew_curl_apply(handle, &headers, CURFEW_HEADER_TIMEX, &request->trail) == 0 &&
      curl_easy_perform(handle) == CURLE_OK) {
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &status);
  }
  curl_slist_free_all(headers);
  /* libcurl knows nothing of the scope, so this check is what makes its timeout the scope's. */
  return status != MHD_HTTP_OK && curfew_check() != 0 ? MHD_HTTP_GATEWAY_TIMEOUT : (unsigned)status;
}

unsigned call(struct request *request, const char *url, const char *parameter) {
  CURL *handle = curl_easy_init();
  if (handle == NULL) {
    return MHD_HTTP_INTERNAL_SERVER_ERROR;
  }
  const char *value =
      MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, parameter);
  char *escaped = curl_easy_escape(handle, value != NULL ? value : "0", 0);
  char full_url[512];
  snprintf(full_url, sizeof full_url, "%s?%s=%s", url, parameter, escaped != NULL ? escaped : "");
  curl_free(escaped);

  curl_easy_setopt(handle, CURLOPT_URL, full_url);
  curl_easy_setopt(handle, CURLOPT_PROXY, "");
  curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, add_to_body);
  curl_easy_setopt(handle, CURLOPT_WRITEDATA, request->body);
  const unsigned status = perform(handle, request);
  curl_easy_cleanup(handle);
  return status;
}
