/* libraries LIBRARY TARGET WORK MILLISECONDS: does the work inside a scope, and prints the verdict,
 * the seconds that it took, and the library's answer or error. */
#include <curfew/curfew.h>
#include <curl/curl.h>
#include <errno.h>
#include <hiredis.h>
#include <libpq-fe.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char said[CURL_ERROR_SIZE];
static curfew_duration limit;

static void with_libpq(const char *target, const char *work) {
  PGconn *connection = PQconnectdb(target);
  curfew_enter(limit, NULL);
  PGresult *result = PQexec(connection, work);
  snprintf(said, sizeof said, "%s",
           PQntuples(result) == 1 ? PQgetvalue(result, 0, 0) : PQerrorMessage(connection));
  PQclear(result);
  PQfinish(connection);
}

static void with_hiredis(const char *port, const char *work) {
  curfew_enter(limit, NULL);
  redisContext *context = redisConnect("127.0.0.1", (int)strtol(port, NULL, 10));
  redisReply *reply = redisCommand(context, work);
  snprintf(said, sizeof said, "%s", reply != NULL ? reply->str : context->errstr);
  freeReplyObject(reply);
  redisFree(context);
}

static size_t count_bytes(char *bytes __attribute__((unused)), size_t size, size_t count,
                          void *total) {
  *(size_t *)total += size * count;
  return size * count;
}

static void with_curl(const char *url) {
  size_t total = 0;
  CURL *curl = curl_easy_init();
  curl_easy_setopt(curl, CURLOPT_URL, url);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, said);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, count_bytes);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &total);
  curfew_enter(limit, NULL);
  if (curl_easy_perform(curl) == CURLE_OK) {
    snprintf(said, sizeof said, "%zu bytes", total);
  }
  curl_easy_cleanup(curl);
}

int main(int argc, char **argv) {
  if (argc != 5) {
    return 2;
  }
  limit = CURFEW_MS(strtol(argv[4], NULL, 10));
  if (strcmp(argv[1], "libpq") == 0) {
    with_libpq(argv[2], argv[3]);
  } else if (strcmp(argv[1], "hiredis") == 0) {
    with_hiredis(argv[2], argv[3]);
  } else {
    with_curl(argv[2]);
  }
  curfew_report report = {.size = sizeof report};
  const int verdict = curfew_leave(curfew_current(), &report);
  printf("%s %.6f %s\n",
         verdict == 0            ? "ok"
         : verdict == -ETIMEDOUT ? "timeout"
                                 : "other",
         (double)report.used / 1e9, said);
  return 0;
}
