#include "propagation/headers.h"
#include "support/peers.h"

#include <curfew/curl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static CURL *handle_for(const struct listener *listener) {
  char url[64];
  snprintf(url, sizeof url, "http://127.0.0.1:%s/", listener->port);
  CURL *handle = curl_easy_init();
  curl_easy_setopt(handle, CURLOPT_URL, url);
  curl_easy_setopt(handle, CURLOPT_PROXY, "");
  return handle;
}

TEST(a_transfer_carries_the_header_and_ends_at_the_deadline) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  CURL *handle = handle_for(&listener);
  struct curl_slist *headers = curl_slist_append(NULL, "Accept: text/plain");
  const curfew_token scope = curfew_enter(CURFEW_MS(500), NULL);
  assert_int_equal(
      curfew_curl_apply(handle, &headers, CURFEW_HEADER_TIMEX, TRAIL(.origin = "gw", .depth = 1)),
      0);
  const int64_t start = clock_ns();
  assert_int_equal(curl_easy_perform(handle), CURLE_OPERATION_TIMEDOUT);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  assert_took(start, 0);
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);

  char request[1024] = "";
  const int connection = accept(listener.fd, NULL, NULL);
  assert_true(read(connection, request, sizeof request - 1) > 0);
  char *value = strstr(request, "\r\nAccept: text/plain\r\nX-TIMEx-Deadline: ms=");
  assert_non_null(value);
  assert_in_range(strtol(strchr(value, '=') + 1, &value, 10), 1, 500);
  assert_string_equal(value, ";origin=gw;depth=2\r\n\r\n");
  close(connection);
  curl_easy_cleanup(handle);
  curl_slist_free_all(headers);
  close_listener(&listener);
}

TEST(a_stopped_scope_is_an_error_and_still_limits_the_transfer) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  CURL *handle = handle_for(&listener);
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_curl_apply(handle, NULL, CURFEW_HEADER_NONE, NULL), -ECANCELED);
  const int64_t start = clock_ns();
  assert_int_equal(curl_easy_perform(handle), CURLE_OPERATION_TIMEDOUT);
  assert_took(start, 0);
  curfew_leave(scope, NULL);
  curl_easy_cleanup(handle);
  close_listener(&listener);
}

TEST(a_reused_list_keeps_no_earlier_budget) {
  CURL *handle = curl_easy_init();
  struct curl_slist *headers = curl_slist_append(NULL, "GRPC-Timeout: 1H");
  headers = curl_slist_append(headers, "grpc-timeout-other: kept");
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  for (int i = 0; i < 3; ++i) {
    assert_int_equal(curfew_curl_apply(handle, &headers, CURFEW_HEADER_GRPC, NULL), 0);
  }
  assert_string_equal(headers->data, "grpc-timeout-other: kept");
  assert_memory_equal(headers->next->data, "grpc-timeout: ", 14);
  assert_null(headers->next->next);
  curfew_leave(scope, NULL);

  assert_int_equal(curfew_curl_apply(handle, &headers, CURFEW_HEADER_GRPC, NULL), 0);
  assert_null(headers->next);
  assert_int_equal(curfew_curl_apply(handle, &headers, 99, NULL), -EINVAL);
  assert_int_equal(curfew_curl_apply(handle, NULL, CURFEW_HEADER_GRPC, NULL), -EINVAL);
  assert_int_equal(curfew_curl_apply(NULL, &headers, CURFEW_HEADER_GRPC, NULL), -EINVAL);
  curl_easy_cleanup(handle);
  curl_slist_free_all(headers);
}

TEST(a_shorter_limit_of_the_handles_own_is_kept) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  CURL *handle = handle_for(&listener);
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  const int64_t start = clock_ns();
  assert_int_equal(curfew_curl_apply_within(handle, CURFEW_MS(50), NULL, CURFEW_HEADER_NONE, NULL),
                   0);
  assert_int_equal(curl_easy_perform(handle), CURLE_OPERATION_TIMEDOUT);
  assert_took(start, CURFEW_MS(50));
  assert_int_equal(curfew_leave(scope, NULL), 0);
  curl_easy_cleanup(handle);
  close_listener(&listener);
}

/* Headers and then a body come slowly, for longer than the idle limit, and then nothing does. */
static void *trickle(void *listener) {
  const char *pieces[] = {"HTTP/1.1 200 OK\r\n", "A: b\r\n", "Content-Length: 9\r\n\r\n", "x", "y"};
  const int connection = accept(((struct listener *)listener)->fd, NULL, NULL);
  for (size_t i = 0; i < COUNT_OF(pieces); ++i) {
    plain_sleep(CURFEW_MS(400));
    send(connection, pieces[i], strlen(pieces[i]), MSG_NOSIGNAL);
  }
  for (char request[512]; read(connection, request, sizeof request) > 0;) {
  }
  close(connection);
  return NULL;
}

TEST(the_idle_limit_ends_a_transfer_once_it_has_stopped_moving) {
  struct listener listener = open_listener("127.0.0.1", 0);
  CURL *handle = handle_for(&listener);
  FILE *body = tmpfile();
  curl_easy_setopt(handle, CURLOPT_WRITEDATA, body);
  const int64_t start = clock_ns();
  pthread_t server;
  assert_int_equal(pthread_create(&server, NULL, trickle, &listener), 0);
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(1100)));
  assert_int_equal(curfew_curl_apply(handle, NULL, CURFEW_HEADER_NONE, NULL), 0);
  assert_int_equal(curl_easy_perform(handle), CURLE_ABORTED_BY_CALLBACK);
  assert_took(start, CURFEW_MS(3100));
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), -ETIMEDOUT);
  assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);
  assert_int_equal(ftell(body), 2);
  curl_easy_cleanup(handle);
  pthread_join(server, NULL);
  fclose(body);
  close_listener(&listener);
}

enum { kPiece = 16384, kPieces = 64 };
static const char body_of_zeros[kPiece * kPieces];

struct peer {
  struct listener listener;
  size_t to_read; /* of the request, a piece at a time */
  curfew_duration pause;
  size_t to_send;
};

static void *serve(void *arg) {
  const struct peer *peer = arg;
  const int connection = accept(peer->listener.fd, NULL, NULL);
  char piece[kPiece];
  ssize_t size = 1;
  for (size_t got = 0; got < peer->to_read && size > 0; got += (size_t)size) {
    plain_sleep(peer->pause);
    size = read(connection, piece, sizeof piece);
  }
  snprintf(piece, sizeof piece, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n\r\n", peer->to_send);
  send(connection, piece, strlen(piece), MSG_NOSIGNAL);
  send(connection, body_of_zeros, peer->to_send, MSG_NOSIGNAL);
  while (read(connection, piece, sizeof piece) > 0) {
  }
  close(connection);
  return NULL;
}

static void assert_never_idle(CURL *handle, struct peer *peer) {
  FILE *body = tmpfile();
  curl_easy_setopt(handle, CURLOPT_WRITEDATA, body);
  pthread_t server;
  assert_int_equal(pthread_create(&server, NULL, serve, peer), 0);
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(800)));
  assert_int_equal(curfew_curl_apply(handle, NULL, CURFEW_HEADER_NONE, NULL), 0);
  const CURLcode code = curl_easy_perform(handle);
  const int verdict = curfew_leave(scope, NULL);
  curl_easy_cleanup(handle);
  pthread_join(server, NULL);
  assert_int_equal(code, CURLE_OK);
  assert_int_equal(verdict, 0);
  assert_int_equal(ftell(body), peer->to_send);
  fclose(body);
  close_listener(&peer->listener);
}

TEST(a_download_that_libcurl_throttles_is_not_idle) {
  struct peer peer = {open_listener("127.0.0.1", 0), 1, 0, sizeof body_of_zeros};
  CURL *handle = handle_for(&peer.listener);
  curl_easy_setopt(handle, CURLOPT_BUFFERSIZE, 8192L);
  curl_easy_setopt(handle, CURLOPT_MAX_RECV_SPEED_LARGE, (curl_off_t)400000);
  assert_never_idle(handle, &peer);
}

TEST(an_upload_that_the_kernel_is_still_delivering_is_not_idle) {
  struct peer peer = {open_listener("127.0.0.1", 0), sizeof body_of_zeros, CURFEW_MS(35), 0};
  setsockopt(peer.listener.fd, SOL_SOCKET, SO_RCVBUF, &(int){kPiece}, sizeof(int));
  CURL *handle = handle_for(&peer.listener);
  curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE, (long)sizeof body_of_zeros);
  curl_easy_setopt(handle, CURLOPT_POSTFIELDS, body_of_zeros);
  assert_never_idle(handle, &peer);
}

TEST(a_copy_outlives_its_original_and_still_goes_idle) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  CURL *original = handle_for(&listener);
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(100)));
  assert_int_equal(curfew_curl_apply(original, NULL, CURFEW_HEADER_NONE, NULL), 0);
  CURL *copy = curl_easy_duphandle(original);
  curl_easy_cleanup(original);
  const int64_t start = clock_ns();
  assert_int_equal(curl_easy_perform(copy), CURLE_ABORTED_BY_CALLBACK);
  assert_took(start, CURFEW_MS(100));
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  curl_easy_cleanup(copy);
  close_listener(&listener);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_transfer_carries_the_header_and_ends_at_the_deadline),
      cmocka_unit_test(a_stopped_scope_is_an_error_and_still_limits_the_transfer),
      cmocka_unit_test(a_reused_list_keeps_no_earlier_budget),
      cmocka_unit_test(a_shorter_limit_of_the_handles_own_is_kept),
      cmocka_unit_test(the_idle_limit_ends_a_transfer_once_it_has_stopped_moving),
      cmocka_unit_test(a_download_that_libcurl_throttles_is_not_idle),
      cmocka_unit_test(an_upload_that_the_kernel_is_still_delivering_is_not_idle),
      cmocka_unit_test(a_copy_outlives_its_original_and_still_goes_idle),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
