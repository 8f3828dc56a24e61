#include "support/isolation.h"
#include "support/resources.h"
#include "telemetry/events.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

static char text[1 << 20];

static const char *contents_of(int file) {
  const ssize_t size = pread(file, text, sizeof text - 1, 0);
  assert_true(size >= 0);
  text[size] = '\0';
  return text;
}

static int count_in(const char *where, const char *wanted) {
  int count = 0;
  for (; (where = strstr(where, wanted)) != NULL; ++where) {
    ++count;
  }
  return count;
}

TEST(a_logfmt_line_has_the_fields_that_apply) {
  const int file = memfd_create("log", 0);
  const int fds = count_fds();
  const curfew_sink sink = curfew_sink_log_fd(file, CURFEW_FORMAT_LOGFMT, NULL);
  curfew_event_emit(EVENT(.kind = CURFEW_EVENT_RETRY, .phase = CURFEW_PHASE_FINISH,
                          .name = "load user", .strategy = "walk-away",
                          .outcome = CURFEW_OUTCOME_TIMEOUT, .reason = CURFEW_REASON_TIMEOUT,
                          .limit = CURFEW_LIMIT_IDLE, .attempt = 2, .budget = CURFEW_MS(200),
                          .elapsed = CURFEW_US(200500), .overrun = CURFEW_US(500), .call = "read",
                          .value = CURFEW_SEC(1), .id = -5, .parent = 9));
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  char expected[512];
  snprintf(expected, sizeof expected,
           "Z event=retry name=\"load user\" strategy=walk-away outcome=timeout reason=timeout "
           "limit=idle attempt=2 budget=200ms elapsed=200.5ms overrun=500us call=read backoff=1s "
           "phase=finish id=-5 parent=9 pid=%d thread=%d\n",
           getpid(), gettid());
  assert_string_equal(contents_of(file) + strlen("time=2024-02-29T12:00:00.000000"), expected);
  assert_int_equal(count_fds(), fds);
  close(file);
}

TEST(the_longest_event_is_one_whole_line_in_every_format) {
  curfew_event event =
      *EVENT(.kind = INT32_MAX, .phase = CURFEW_PHASE_FINISH,
             .outcome = CURFEW_OUTCOME_HARD_TIMEOUT, .limit = CURFEW_LIMIT_GRACE,
             .error = INT32_MIN, .attempt = INT32_MIN, .flags = CURFEW_EVENT_INHERITED,
             .id = INT64_MIN, .parent = INT64_MIN, .budget = INT64_MIN, .elapsed = INT64_MIN,
             .overrun = INT64_MIN, .value = INT64_MIN);
  memset(event.name, 1, sizeof event.name);
  memset(event.strategy, 1, sizeof event.strategy);
  memset(event.call, 1, sizeof event.call);
  memset(event.detail, 1, sizeof event.detail);
  char service[256] = "";
  memset(service, 1, sizeof service - 1);
  const curfew_sink_opts *options =
      SINK_OPTS(.service = service,
                .traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01");
  const int reasons[] = {CURFEW_REASON_RESOURCE_EXHAUSTED, CURFEW_REASON_MAX};
  for (int i = 0; i < 6; ++i) {
    const int format = i / 2;
    const int file = memfd_create("log", 0);
    const curfew_sink sink = curfew_sink_log_fd(file, format, options);
    event.reason = reasons[i % 2];
    assert_int_equal(curfew_event_emit(&event), 0);
    assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
    assert_int_equal(count_in(contents_of(file), "\n"), 1);
    assert_int_equal(count_in(text, "{"), count_in(text, "}"));
    assert_int_equal(count_in(text, "-9223372036854775808"),
                     ((int[]){[CURFEW_FORMAT_LOGFMT] = 3, 6, 4})[format]);
    close(file);
  }
}

TEST(a_pipe_that_nobody_reads_loses_events_and_the_log_says_how_many) {
  for (int flags = 0; flags <= O_NONBLOCK; flags += O_NONBLOCK) {
    int ends[2];
    assert_int_equal(pipe2(ends, flags), 0);
    assert_true(fcntl(ends[1], F_SETPIPE_SZ, 4096) > 0);
    const curfew_sink sink =
        curfew_sink_log_fd(ends[1], CURFEW_FORMAT_LOGFMT, SINK_OPTS(.capacity = 1000));
    for (int i = 0; i < 5000; ++i) {
      emit_numbered(i);
    }
    const int64_t start = clock_ns();
    assert_int_equal(curfew_sink_flush(sink, CURFEW_MS(20)), -ETIMEDOUT);
    assert_took(start, CURFEW_MS(20));
    assert_int_equal(fcntl(ends[1], F_GETFL) & O_NONBLOCK, flags);

    fcntl(ends[0], F_SETFL, O_NONBLOCK);
    size_t size = 0;
    for (bool done = false; !done;) {
      done = curfew_sink_flush(sink, CURFEW_MS(1)) == 0;
      for (ssize_t count = 0; (count = read(ends[0], text + size, sizeof text - 1 - size)) > 0;) {
        size += count;
      }
    }
    text[size] = '\0';
    long told = 0;
    for (const char *at = text; (at = strstr(at, "event=lost count=")) != NULL; ++at) {
      told += strtol(at + strlen("event=lost count="), NULL, 10);
    }
    assert_in_range(told, 3000, 4000);
    assert_int_equal(counts_of(sink).lost, told);
    assert_int_equal(count_in(text, "name=numbered"), 5000 - told);
    assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
    close(ends[0]);
    close(ends[1]);
  }
}

static void assert_all_is_lost(curfew_sink sink, int error) {
  for (int i = 0; i < 50; ++i) {
    emit_numbered(i);
  }
  assert_int_equal(curfew_sink_flush(sink, AMPLE), 0);
  assert_int_equal(counts_of(sink).lost, 50);
  assert_int_equal(counts_of(sink).delivered, 0);
  assert_int_equal(counts_of(sink).error, error);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
}

TEST(a_closed_pipe_or_a_full_disk_is_counted_and_raises_no_signal) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  close(ends[0]);
  assert_all_is_lost(curfew_sink_log_fd(ends[1], CURFEW_FORMAT_JSON, NULL), -EPIPE);
  close(ends[1]);
  assert_all_is_lost(curfew_sink_log("/dev/full", CURFEW_FORMAT_OTLP, NULL), -ENOSPC);
}

TEST(a_file_that_the_host_put_under_the_logs_fd_is_neither_written_nor_closed) {
  const int log = memfd_create("log", 0);
  const int data = memfd_create("data", 0);
  const int next = dup(log);
  close(next);
  const curfew_sink sink = curfew_sink_log_fd(log, CURFEW_FORMAT_LOGFMT, NULL);
  assert_int_equal(fcntl(next, F_GETFD), FD_CLOEXEC);
  assert_int_equal(dup2(data, next), next);
  assert_all_is_lost(sink, -EBADF);
  assert_string_equal(contents_of(next), "");
  close(next);
  close(data);
  close(log);
}

TEST(the_line_after_a_torn_one_starts_afresh) {
  const int file = memfd_create("log", 0);
  const curfew_sink sink = curfew_sink_log_fd(file, CURFEW_FORMAT_LOGFMT, NULL);
  struct rlimit usual;
  getrlimit(RLIMIT_FSIZE, &usual);
  setrlimit(RLIMIT_FSIZE, &(struct rlimit){.rlim_cur = 3, .rlim_max = usual.rlim_max});
  emit_numbered(1);
  curfew_sink_flush(sink, AMPLE);
  setrlimit(RLIMIT_FSIZE, &usual);
  emit_numbered(2);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  assert_memory_equal(contents_of(file), "tim\ntime=", 9);
  assert_int_equal(count_in(text, "value=2"), 1);
  assert_int_equal(count_in(text, "event=lost count=1 "), 1);
  close(file);
}

TEST(exit_writes_what_is_queued_and_does_not_wait_for_a_stuck_log) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  const int file = memfd_create("log", 0);
  const int64_t start = clock_ns();
  fflush(NULL);
  const pid_t child = fork();
  if (child == 0) {
    REQUIRE(curfew_sink_log_fd(ends[1], CURFEW_FORMAT_LOGFMT, NULL) > 0);
    REQUIRE(curfew_sink_log_fd(file, CURFEW_FORMAT_LOGFMT, NULL) > 0);
    for (int i = 0; i < 2000; ++i) {
      emit_numbered(i);
    }
    exit(0);
  }
  assert_child_passes(child);
  assert_took(start, 0);
  assert_int_equal(count_in(contents_of(file), "\n"), 2000);
  close(file);
  close(ends[0]);
  close(ends[1]);
}

TEST(a_log_that_cannot_be_opened_says_why) {
  char fifo[64];
  snprintf(fifo, sizeof fifo, "/tmp/curfew-test-fifo-%d", getpid());
  assert_int_equal(mkfifo(fifo, 0600), 0);
  const curfew_sink unread = curfew_sink_log(fifo, CURFEW_FORMAT_JSON, NULL);
  unlink(fifo);
  assert_int_equal(unread, -ENXIO);
  assert_int_equal(curfew_sink_log("/dev/null/log", CURFEW_FORMAT_JSON, NULL), -ENOTDIR);
  assert_int_equal(curfew_sink_log(NULL, CURFEW_FORMAT_JSON, NULL), -EINVAL);
  assert_int_equal(curfew_sink_log("/dev/null", 3, NULL), -EINVAL);
  assert_int_equal(curfew_sink_log("/dev/null", CURFEW_FORMAT_OTLP, SINK_OPTS(.traceparent = "x")),
                   -EINVAL);
  assert_int_equal(curfew_sink_log_fd(-1, CURFEW_FORMAT_JSON, NULL), -EBADF);
  const int read_only = open("/dev/null", O_RDONLY);
  assert_int_equal(curfew_sink_log_fd(read_only, CURFEW_FORMAT_JSON, NULL), -EBADF);
  close(read_only);
}

#define TRACE "0af7651916cd43dd8448eb211c80319c"
#define SPAN "b7ad6b7169203331"

TEST(a_traceparent_must_follow_the_w3c_grammar) {
  const char *good[] = {"00-" TRACE "-" SPAN "-01", " 00-" TRACE "-" SPAN "-00\t",
                        "cc-" TRACE "-" SPAN "-01-more", ""};
  const char *bad[] = {"00-" TRACE "-" SPAN,
                       "00-" TRACE "-" SPAN "-01-",
                       "ff-" TRACE "-" SPAN "-01",
                       "cc-" TRACE "-" SPAN "-01.more",
                       "00-" TRACE "-B7AD6B7169203331-01",
                       "00-" TRACE "-0000000000000000-01",
                       "00-00000000000000000000000000000000-" SPAN "-01",
                       "00_" TRACE "_" SPAN "_01"};
  for (size_t i = 0; i < COUNT_OF(good); ++i) {
    assert_int_equal(curfew_set_traceparent(good[i], strlen(good[i])), 0);
  }
  for (size_t i = 0; i < COUNT_OF(bad); ++i) {
    assert_int_equal(curfew_set_traceparent(bad[i], strlen(bad[i])), -EBADMSG);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_logfmt_line_has_the_fields_that_apply),
      cmocka_unit_test(the_longest_event_is_one_whole_line_in_every_format),
      cmocka_unit_test(a_pipe_that_nobody_reads_loses_events_and_the_log_says_how_many),
      cmocka_unit_test(a_closed_pipe_or_a_full_disk_is_counted_and_raises_no_signal),
      cmocka_unit_test(a_file_that_the_host_put_under_the_logs_fd_is_neither_written_nor_closed),
      cmocka_unit_test(the_line_after_a_torn_one_starts_afresh),
      cmocka_unit_test(exit_writes_what_is_queued_and_does_not_wait_for_a_stuck_log),
      cmocka_unit_test(a_log_that_cannot_be_opened_says_why),
      cmocka_unit_test(a_traceparent_must_follow_the_w3c_grammar),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
