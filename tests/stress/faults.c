/* Each piece of work runs again and again, with each of its calls failing in turn. The result must
 * be a fallback or an errno: no hang, no leak, no timeout early or lost. */
#include "stress/injector.h"
#include "support/isolation.h"
#include "support/peers.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <netdb.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define BRIEF CURFEW_US(1500)

/* Whether to go on: true for the usual result, false for an errno that a fault accounts for. */
static bool gives(int64_t result, bool usual) {
  if (!usual && failed_call() != NULL && getenv("TEST_VERBOSE") != NULL) {
    fprintf(stderr, "%s failed: %lld\n", failed_call(), (long long)result);
  }
  REQUIRE(usual || (failed_call() != NULL && result < 0 && result > -4096 && result != -ETIMEDOUT &&
                    result != -ECANCELED));
  return usual;
}

static bool is(int64_t result, int64_t expected) { return gives(result, result == expected); }
static bool made(int64_t result) { return gives(result, result >= 0); }

#define TIMES_OUT(call)                                                                            \
  do {                                                                                             \
    const int64_t start_ = clock_ns();                                                             \
    CURFEW_SCOPE(scope_, BRIEF, NULL);                                                             \
    if (made(scope_) && is(call, -ETIMEDOUT)) {                                                    \
      REQUIRE(clock_ns() - start_ >= BRIEF);                                                       \
    }                                                                                              \
  } while (0)

static struct stream socket_pair;
static struct stream terminal;
static struct listener listener;
static int file;
static int memory_file;

static int spin(void) {
  int stopped = 0;
  while ((stopped = curfew_check()) == 0) {
  }
  return stopped;
}

static void wait_in_every_way(void) {
  struct pollfd many[12];
  for (size_t i = 0; i < COUNT_OF(many); i++) {
    many[i] = (struct pollfd){.fd = socket_pair.reader, .events = POLLIN};
  }
  TIMES_OUT(spin());
  {
    CURFEW_SCOPE(scope, AMPLE, NULL);
    for (int i = 0; i < 1100000; i++) {
      REQUIRE(curfew_check() == 0); /* enough to be given a ring */
    }
  }
  TIMES_OUT(curfew_sleep(CURFEW_FOREVER));
  TIMES_OUT(curfew_read(socket_pair.reader, &(char){0}, 1));
  TIMES_OUT(curfew_read(terminal.reader, &(char){0}, 1));
  TIMES_OUT(curfew_poll(many, COUNT_OF(many), CURFEW_FOREVER));
}

static void connect_and_transfer(void) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  if (!made(scope)) {
    return;
  }
  is(curfew_write_all(file, "text", 4, NULL), 0);
  const int dialled = curfew_connect_host("127.0.0.1", listener.port, NULL);
  const int accepted = made(dialled) ? curfew_accept(listener.fd, NULL, NULL, 0) : 0;
  if (dialled >= 0 && made(accepted)) {
    char text[4];
    (void)(is(curfew_write_all(dialled, "text", 4, NULL), 0) &&
           is(curfew_read_exact(accepted, text, 4, NULL), 0));
    close(accepted);
  }
  close(dialled);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  is(curfew_connect(fd, (struct sockaddr *)&listener.address, sizeof listener.address), 0);
  close(fd);
}

static void look_up(void) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  struct addrinfo *found = NULL;
  const struct addrinfo hints = {.ai_family = AF_INET};
  if (made(scope) && is(curfew_getaddrinfo("localhost", "80", &hints, &found, NULL), 0)) {
    freeaddrinfo(found);
  }
}

static void cancel(void *token) { curfew_cancel(*(curfew_token *)token, CURFEW_REASON_EXPLICIT); }
static void count(void *runs) { ++*(atomic_int *)runs; }

static void observe(void *runs, int reason) {
  REQUIRE(reason == CURFEW_REASON_TIMEOUT);
  count(runs);
}

static void await_readable(int fd) { REQUIRE(poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1) == 1); }

static void use_tokens(void) {
  const curfew_deadline deadline = curfew_in(BRIEF);
  const curfew_token parent = curfew_token_new_at(deadline, NULL);
  const curfew_token child = made(parent) ? curfew_token_new(AMPLE, CHILD_OF(parent)) : -1;
  const int fd = made(child) ? curfew_token_fd(child) : -1;
  atomic_int runs = 0;
  if (made(fd)) {
    const bool observed = made(curfew_observe(child, observe, &runs));
    await_readable(fd);
    REQUIRE(curfew_expired(deadline));
    while (observed && runs == 0) {
      plain_sleep(CURFEW_US(100));
    }
  }
  curfew_token_release(child, NULL);
  curfew_token_release(parent, NULL);
}

static void use_timers(void) {
  curfew_token scope = curfew_enter(CURFEW_FOREVER, NULL);
  const curfew_timer timer =
      made(scope) ? curfew_timer_start(NULL, curfew_in(BRIEF), cancel, &scope) : -1;
  if (made(timer)) {
    is(curfew_read(socket_pair.reader, &(char){0}, 1), -ECANCELED);
    curfew_timer_stop_wait(timer);
  }
  curfew_leave(scope, NULL);

  curfew_loop *loop = NULL;
  atomic_int runs = 0;
  const curfew_deadline deadline = curfew_in(BRIEF);
  if (made(curfew_loop_new(&loop)) &&
      made(curfew_timer_start_with(loop, deadline, count, &runs,
                                   CURFEW_OPTS(curfew_timer_opts, .name = "named")))) {
    while (runs == 0) {
      await_readable(curfew_loop_fd(loop));
      REQUIRE(curfew_loop_dispatch(loop) >= 0);
    }
    REQUIRE(curfew_expired(deadline));
  }
  REQUIRE(curfew_loop_free(loop) == 0);
}

static void use_locks_and_channels(void) {
  curfew_mutex *mutex = NULL;
  curfew_cond *cond = NULL;
  curfew_channel *channel = NULL;
  if (made(curfew_mutex_new(&mutex)) && made(curfew_cond_new(&cond)) &&
      made(curfew_channel_new(0, 1, &channel)) && made(curfew_mutex_lock(mutex))) {
    TIMES_OUT(curfew_cond_wait(cond, mutex));
    REQUIRE(curfew_mutex_unlock(mutex) == 0);
    curfew_case cases[10] = {{.kind = CURFEW_CASE_RECEIVE, .channel = channel},
                             {.kind = CURFEW_CASE_FD, .fd = socket_pair.reader, .events = POLLIN}};
    TIMES_OUT(curfew_select(cases, COUNT_OF(cases)));
    const curfew_waker waker = curfew_prepare();
    if (made(waker)) {
      is(curfew_suspend(waker, curfew_in(BRIEF)), CURFEW_EXPIRED);
    }
  }
  REQUIRE(curfew_mutex_free(mutex) == 0 && curfew_cond_free(cond) == 0 &&
          curfew_channel_free(channel) == 0);
}

static void use_virtual_time(void) {
  if (made(curfew_clock_freeze(CURFEW_OPTS(curfew_clock_opts, .flags = CURFEW_CLOCK_AUTO)))) {
    is(curfew_sleep(CURFEW_SEC(3600)), 0);
    REQUIRE(curfew_clock_thaw() == 0);
  }
}

static void run_a_process(void) {
  curfew_process_result result = {.size = sizeof result};
  const curfew_process_opts *options =
      CURFEW_OPTS(curfew_process_opts, .out = {CURFEW_STDIO_CAPTURE, 0}, .grace = CURFEW_MS(20));
  TIMES_OUT(curfew_process_run((const char *[]){"sleep", "30", NULL}, options, &result));
  REQUIRE(result.pid == 0 || result.status == CURFEW_PROCESS_STATUS_LOST ||
          kill(result.pid, 0) != 0);
  curfew_process_result_free(&result);
}

#define TEXT "what went in"

static bool holds_text(curfew_process_bytes bytes) {
  return bytes.data != NULL && strcmp(bytes.data, TEXT) == 0;
}

static const curfew_process_opts piped = {.size = sizeof piped,
                                          .out = {CURFEW_STDIO_CAPTURE, 0},
                                          .err = {CURFEW_STDIO_NULL, 0},
                                          .input = TEXT,
                                          .input_length = sizeof TEXT - 1};

static void pipe_through_a_process(void) {
  curfew_process_result result = {.size = sizeof result};
  if (is(curfew_process_run((const char *[]){"cat", NULL}, &piped, &result), 0)) {
    REQUIRE(result.exit_code == 0 && holds_text(result.out));
  }
  curfew_process_result_free(&result);
}

static int reply(void *arg, int fd) { return write(fd, arg, strlen(arg)) > 0 ? 0 : 1; }

static void call_in_a_process(void) {
  curfew_process_result result = {.size = sizeof result};
  if (is(curfew_process_call(reply, TEXT, NULL, &result), 0)) {
    REQUIRE(result.exit_code == 0 && holds_text(result.reply));
  }
  curfew_process_result_free(&result);
}

static void steer_a_process(void) {
  curfew_process_opts options = piped;
  options.signal = SIGKILL;
  const curfew_process process =
      curfew_process_start((const char *[]){"sleep", "30", NULL}, &options);
  if (!made(process)) {
    return;
  }
  REQUIRE(curfew_process_fd(process) >= 0);
  const int sent = curfew_process_signal(process, SIGCONT, CURFEW_SIGNAL_TREE);
  REQUIRE(made(sent) || sent != -ESRCH);
  curfew_process_result result = {.size = sizeof result};
  if (is(curfew_process_try_wait(process, &result), -EAGAIN)) {
    const int64_t start = clock_ns();
    REQUIRE(curfew_process_stop(process, &result) == -ECANCELED || failed_call() != NULL);
    /* Five seconds is how long it waits for a keeper that never got the order. */
    REQUIRE(clock_ns() - start < CURFEW_SEC(5));
  }
  REQUIRE(result.status == CURFEW_PROCESS_STATUS_LOST || kill(result.pid, 0) != 0);
  curfew_process_result_free(&result);
}

enum { EVENTS = 3 };

static void emit_events(void) {
  for (int i = 0; i < EVENTS; i++) {
    REQUIRE(curfew_event_emit(CURFEW_OPTS(curfew_event, .kind = CURFEW_EVENT_USER)) == 0);
  }
}

/* Each event must be delivered, counted as lost, or still queued behind an error. */
static int flush_and_remove(curfew_sink sink) {
  emit_events();
  const bool flushed = is(curfew_sink_flush(sink, CURFEW_FOREVER), 0);
  curfew_sink_counts counts = {.size = sizeof counts};
  REQUIRE(curfew_sink_count(sink, &counts) == 0);
  REQUIRE(counts.delivered + counts.lost + counts.queued == EVENTS);
  REQUIRE(!flushed || counts.queued == 0);
  REQUIRE(counts.delivered == EVENTS || (failed_call() != NULL && counts.error < 0));
  REQUIRE(curfew_sink_remove(sink, CURFEW_FOREVER) == 0);
  return (int)(counts.delivered + counts.queued);
}

static int events_in(int fd) {
  char text[8192] = "";
  REQUIRE(pread(fd, text, sizeof text - 1, 0) >= 0);
  int found = 0;
  for (const char *next = text; (next = strstr(next, "\"user\"}}")) != NULL; next++) {
    found++;
  }
  return found;
}

static void log_events(void) {
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", memory_file);
  curfew_sink sink = curfew_sink_log(path, CURFEW_FORMAT_OTLP, NULL);
  const int written = made(sink) ? flush_and_remove(sink) : 0;
  REQUIRE(events_in(memory_file) == written);
  if (made(sink = curfew_sink_log_fd(file, CURFEW_FORMAT_LOGFMT, NULL))) {
    flush_and_remove(sink);
  }
}

static void count_event(void *runs, const curfew_event *event) {
  (void)event;
  count(runs);
}

static void hand_out_events(void) {
  const curfew_sink collector = curfew_sink_collector(NULL);
  atomic_int runs = 0;
  const curfew_sink sink = curfew_sink_callbacks(NULL, count_event, &runs,
                                                 CURFEW_OPTS(curfew_sink_opts, .release = count));
  /* One event, so that no later one has another try at starting the thread. */
  REQUIRE(curfew_event_emit(CURFEW_OPTS(curfew_event, .kind = CURFEW_EVENT_USER)) == 0);
  if (made(sink)) {
    const bool delivered = is(curfew_sink_remove(sink, CURFEW_FOREVER), 0);
    REQUIRE(runs == (delivered ? 2 : 1));
  }
  if (made(collector)) {
    REQUIRE(curfew_sink_take(collector, &(curfew_event){.size = sizeof(curfew_event)}) == 1);
    REQUIRE(curfew_sink_remove(collector, 0) == 0);
  }
}

static int sleep_for_ever(void *arg, curfew_attempt *attempt) {
  (void)arg;
  (void)attempt;
  return curfew_sleep(CURFEW_FOREVER);
}

static int sleeping_task(void *arg) { return sleep_for_ever(arg, NULL); }

static void call_with_each_strategy(void) {
  const char *strategies[] = {CURFEW_COOPERATIVE, CURFEW_WALK_AWAY, CURFEW_INTERRUPT};
  for (size_t i = 0; i < COUNT_OF(strategies); i++) {
    curfew_policy *policy = NULL;
    if (made(curfew_policy_timeout(CURFEW_FOREVER,
                                   CURFEW_OPTS(curfew_timeout_opts, .strategy = strategies[i]),
                                   &policy))) {
      TIMES_OUT(curfew_call(policy, CURFEW_FOREVER, sleep_for_ever, NULL, NULL, NULL));
      curfew_policy_free(policy);
    }
  }
  const curfew_task tasks[] = {{sleeping_task, NULL}, {sleeping_task, NULL}};
  TIMES_OUT(curfew_parallel(tasks, COUNT_OF(tasks), NULL, NULL, NULL));
}

struct attempt {
  void (*work)(void);
  int nth;
  int error;
};

static void *work_with_a_fault(void *argument) {
  const struct attempt *attempt = argument;
  fail_nth_call(attempt->nth, attempt->error);
  attempt->work();
  stop_failing();
  return NULL;
}

/* A thread of the library's has up to two fds and three blocks; the two loops are kept for reuse.
 */
static bool is_level(int fds, long allocations) {
  const int threads = count_threads_named("curfew-");
  return count_fds() <= fds + 2 * threads && live_allocations() <= allocations + 3 * threads + 2;
}

enum { NO_SUCH_CALL = 3 };

static void attempt_in_this_process(struct attempt attempt) {
  alarm(20);
  socket_pair = open_stream(UNIX_SOCKET, false);
  terminal = open_stream(TERMINAL, false);
  listener = open_listener("127.0.0.1", 0);
  file = open("/var/tmp", O_TMPFILE | O_WRONLY, 0600);
  file = file >= 0 ? file : memfd_create("file", 0);
  memory_file = memfd_create("log", 0);
  const int fds = count_fds();
  const long allocations = live_allocations();
  join_thread(start_thread(work_with_a_fault, &attempt));
  for (int tries = 0; !is_level(fds, allocations); tries++) {
    REQUIRE(tries < 3000);
    plain_sleep(CURFEW_MS(1));
  }
  _exit(failed_call() != NULL ? 0 : NO_SUCH_CALL);
}

static void fail_each_call_of(void (*work)(void)) {
  const int errors[] = {EMFILE, ENOMEM, EPERM, ENOSYS, EINTR};
  int nth = 1;
  for (bool more = true; more; nth++) {
    pid_t children[COUNT_OF(errors)];
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
      if ((children[i] = fork()) == 0) {
        attempt_in_this_process((struct attempt){work, nth, errors[i]});
      }
    }
    more = false;
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
      int status = 0;
      assert_int_equal(waitpid(children[i], &status, 0), children[i]);
      if (status != 0 && status != NO_SUCH_CALL << 8) {
        fail_msg("call %d failing with errno %d: wait status %d", nth, errors[i], status);
      }
      more = more || status == 0;
    }
  }
  print_message("  %d calls\n", nth - 2);
  assert_true(nth > 3);
}

TEST(waits_survive_every_fault) { fail_each_call_of(wait_in_every_way); }
TEST(connections_survive_every_fault) { fail_each_call_of(connect_and_transfer); }
TEST(look_ups_survive_every_fault) { fail_each_call_of(look_up); }
TEST(tokens_survive_every_fault) { fail_each_call_of(use_tokens); }
TEST(timers_survive_every_fault) { fail_each_call_of(use_timers); }
TEST(locks_and_channels_survive_every_fault) { fail_each_call_of(use_locks_and_channels); }
TEST(virtual_time_survives_every_fault) { fail_each_call_of(use_virtual_time); }
TEST(policies_survive_every_fault) { fail_each_call_of(call_with_each_strategy); }
TEST(processes_survive_every_fault) { fail_each_call_of(run_a_process); }
TEST(piped_bytes_survive_every_fault) { fail_each_call_of(pipe_through_a_process); }
TEST(forked_calls_survive_every_fault) { fail_each_call_of(call_in_a_process); }
TEST(process_handles_survive_every_fault) { fail_each_call_of(steer_a_process); }
TEST(logs_survive_every_fault) { fail_each_call_of(log_events); }
TEST(callbacks_and_collectors_survive_every_fault) { fail_each_call_of(hand_out_events); }

/* As in a process that has reached its limit of threads. */
TEST(a_sink_that_can_never_have_a_thread_says_so_at_once) {
  atomic_int runs = 0;
  refuse_threads(true);
  const curfew_sink sink = curfew_sink_callbacks(NULL, count_event, &runs, NULL);
  emit_events();
  assert_int_equal(curfew_sink_flush(sink, AMPLE), -EAGAIN);
  refuse_threads(false);
  assert_int_equal(curfew_sink_flush(sink, AMPLE), 0);
  assert_int_equal(runs, EVENTS);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);

  refuse_threads(true);
  const curfew_sink other = curfew_sink_callbacks(NULL, count_event, &runs, NULL);
  emit_events();
  assert_int_equal(curfew_sink_remove(other, AMPLE), -EAGAIN);
  refuse_threads(false);
  assert_int_equal(curfew_sink_remove(other, AMPLE), -ESTALE);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(waits_survive_every_fault),
      cmocka_unit_test(connections_survive_every_fault),
      cmocka_unit_test(look_ups_survive_every_fault),
      cmocka_unit_test(tokens_survive_every_fault),
      cmocka_unit_test(timers_survive_every_fault),
      cmocka_unit_test(locks_and_channels_survive_every_fault),
      cmocka_unit_test(virtual_time_survives_every_fault),
      cmocka_unit_test(policies_survive_every_fault),
      cmocka_unit_test(processes_survive_every_fault),
      cmocka_unit_test(piped_bytes_survive_every_fault),
      cmocka_unit_test(forked_calls_survive_every_fault),
      cmocka_unit_test(process_handles_survive_every_fault),
      cmocka_unit_test(logs_survive_every_fault),
      cmocka_unit_test(callbacks_and_collectors_survive_every_fault),
      cmocka_unit_test(a_sink_that_can_never_have_a_thread_says_so_at_once),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
