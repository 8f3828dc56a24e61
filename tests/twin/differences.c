/* Where the twins differ. Each has the name of its row in the manual's table. */
#include "support/threads.h"
#include "twin/stage.h"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static atomic_bool call_is_over;

static void begin_reading(void) {
  stage.form = WITH_FLAGS;
  begin_on(stage.ends.reader);
}

/* libc's twin doesn't wait, and must be sure to find nothing. */
static void take_what_only_ours_waits_for(void) {
  meanwhile(stage.ours ? feed : let_it_block);
  take(4);
  rejoin();
}

static void non_blocking(void) {
  fcntl(stage.ends.reader, F_SETFL, O_NONBLOCK);
  begin_reading();
  take_what_only_ours_waits_for();
}

static void socket_timeouts(void) {
  const struct timeval brief = {0, 1};
  REQUIRE(setsockopt(stage.ends.reader, SOL_SOCKET, SO_RCVTIMEO, &brief, sizeof brief) == 0);
  begin_reading();
  take_what_only_ours_waits_for();
}

static void ignore(int signal) { (void)signal; }

static void signal_often(void) {
  for (int sent = 0; stage.ours ? sent < 5 : !call_is_over; sent++) {
    pthread_kill(stage.caller, SIGUSR1);
    let_it_block();
  }
  feed();
}

static void signals(void) {
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = ignore}, NULL);
  begin_reading();
  meanwhile(signal_often);
  take(4);
  call_is_over = true;
  rejoin();
}

static void broken_pipe(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGPIPE);
  close(stage.ends.reader);
  begin_on(stage.ends.writer);
  pthread_sigmask(SIG_BLOCK, &set, NULL);
  give(1);
  note("raised: %d", sigtimedwait(&set, NULL, &(struct timespec){0}) == SIGPIPE);
  pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

static void wait_all(void) {
  feed();
  begin_reading();
  stage.flags = MSG_WAITALL;
  take(4);
}

static void null_pointers(void) {
  begin_on(stage.ends.writer);
  note_result("write", stage.calls->write(stage.subject, NULL, 1));
}

static void negative_timeout(void) {
  begin_reading();
  meanwhile(stage.ours ? let_it_block : feed);
  note_result("poll", stage.calls->poll(&(struct pollfd){stage.subject, POLLIN, 0}, 1, -AMPLE));
  rejoin();
}

static void *feed_later(void *unused) {
  let_it_block();
  feed();
  return unused;
}

static void take_four(void) { take(4); }

static void timer_callbacks(void) {
  begin_reading();
  if (!stage.ours) {
    start_thread(feed_later, NULL);
  }
  in_a_callback(take_four);
}

static bool is_asleep(pid_t thread) {
  char text[256] = "";
  snprintf(text, sizeof text, "/proc/self/task/%d/stat", thread);
  FILE *file = fopen(text, "re");
  REQUIRE(file != NULL && fgets(text, sizeof text, file) != NULL);
  fclose(file);
  return strrchr(text, ')')[2] == 'S';
}

static void close_and_feed(void) {
  for (int seen = 0; seen < 3; seen = is_asleep(getpid()) ? seen + 1 : 0) {
    let_it_block();
  }
  close(stage.subject);
  feed();
}

static void closed_meanwhile(void) {
  begin_reading();
  meanwhile(close_and_feed);
  take(4);
  rejoin();
}

static void large_transfers(void) {
  const size_t piece = 8 << 20;
  begin_on(stage.ends.writer);
  REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){piece, piece}) == 0);
  note_result("write", stage.calls->write(stage.subject, calloc(piece + 1, 1), piece + 1));
}

static void read_to_the_end(void) {
  while (read(stage.ends.reader, (char[65536]){0}, 65536) > 0) {
  }
}

static void zero_copy(void) {
  set_option(stage.ends.writer, SOL_SOCKET, SO_ZEROCOPY, 1);
  begin_on(stage.ends.writer);
  if (!stage.ours) {
    meanwhile(read_to_the_end);
  }
  const ssize_t sent = stage.calls->send(stage.subject, letters(), BIG, MSG_ZEROCOPY);
  note("short: %d", sent > 0 && sent < BIG);
}

static void fast_open_connect(void) {
  struct sockaddr_in address;
  bound_socket(SOCK_STREAM, &address);
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (setsockopt(fd, IPPROTO_TCP, TCP_FASTOPEN_CONNECT, &(int){1}, sizeof(int)) != 0) {
    _exit(EXIT_SKIP);
  }
  set_option(fd, IPPROTO_TCP, TCP_FASTOPEN_NO_COOKIE, 1);
  begin_on(fd);
  REQUIRE(stage.calls->connect(fd, (struct sockaddr *)&address, sizeof address) == 0);
  give(4);
}

static void low_mark_and_ancillary_data(void) {
  set_option(stage.ends.reader, SOL_SOCKET, SO_PASSCRED, 1);
  set_option(stage.ends.reader, SOL_SOCKET, SO_RCVLOWAT, 10);
  feed_text("0123");
  begin_reading();
  stage.form = MESSAGE;
  meanwhile(stage.ours ? let_it_block : feed);
  take(64);
  rejoin();
}

static void last_fds(void) {
  stage.who = ONE_SPARE_FD;
  begin_reading();
  stage.calls->poll(&(struct pollfd){stage.subject, POLLIN, 0}, 1, CURFEW_MS(50));
  note_result("dup", dup(stage.subject) < 0 ? -errno : 0);
}

static ssize_t take_a_byte(void) { return take_quietly(&(char){0}, 1); }

static void no_polling(void) {
  begin_reading();
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
  shutdown(stage.subject, SHUT_RD);
  note("stopped: %d", stopped(take_a_byte) < 0);
}

static char typed[2][60000];

static void *write_with_an_idle_limit(void *text) {
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(600)));
  return AS_RESULT(stage.calls->write(stage.subject, text, sizeof typed[0]));
}

/* The second writer has no limit, and so just waits its turn. */
static void *write_second(void *text) {
  await_readable(stage.ends.reader);
  return AS_RESULT(write(stage.subject, text, sizeof typed[0]));
}

static void idle_limit_on_a_terminal(void) {
  memset(typed[1], 1, sizeof typed[1]);
  begin_on(stage.ends.writer);
  start_thread(write_with_an_idle_limit, typed[0]);
  start_thread(write_second, typed[1]);
  char piece[1000];
  size_t got = 0;
  size_t whole = 0;
  do {
    plain_sleep(CURFEW_MS(25));
    REQUIRE(libc_calls.read_exact(stage.ends.reader, piece, sizeof piece, &got) == 0);
    whole += got;
  } while (piece[got - 1] == 0 && whole < sizeof typed[0]);
  note("let in: %d", piece[got - 1] != 0);
}

#define UNIX_STREAM (IS_UNIX | STREAMS)

const struct situation differences[] = {
    {"`O_NONBLOCK`", UNIX_STREAM, non_blocking, "read: 4"},
    {"Socket timeouts", UNIX_STREAM, socket_timeouts, "read: 4"},
    {"Signals", UNIX_STREAM, signals, "read: 4"},
    {"`SIGPIPE`", UNIX_STREAM, broken_pipe, "raised: 0"},
    {"`MSG_WAITALL`", UNIX_STREAM, wait_all, "read: EINVAL"},
    {"Null pointers", UNIX_STREAM, null_pointers, "write: EINVAL"},
    {"A negative timeout", UNIX_STREAM, negative_timeout, "poll: 0"},
    {"Timer callbacks", UNIX_STREAM, timer_callbacks, "read: EDEADLK"},
    {"Closed meanwhile", UNIX_STREAM, closed_meanwhile, "read: EBADF"},
    {"Large transfers", IS_STORAGE, large_transfers, "SIGXFSZ: 1"},
    {"`MSG_ZEROCOPY`", IS_TCP, zero_copy, "short: 1"},
    {"`TCP_FASTOPEN_CONNECT`", IS_TCP, fast_open_connect, "write: 4"},
    {"`SO_RCVLOWAT`", UNIX_STREAM, low_mark_and_ancillary_data, "read: 4"},
    {"Idle limits on terminals", IS_RAW_TERMINAL, idle_limit_on_a_terminal, "let in: 1"},
    {"The last fds", UNIX_STREAM, last_fds, "dup: EMFILE"},
    {"No polling", IS_UNIX | HAS_PACKETS, no_polling, "stopped: 1"},
    {0},
};
