/* What can happen to a read. */
#include "support/refuse.h"
#include "support/threads.h"
#include "twin/stage.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <termios.h>

enum { ROOMY = 4096 };

static void begin_reading(void) { begin_on(stage.ends.reader); }

static void begin_fed(void) {
  feed();
  await_readable(stage.ends.reader);
  begin_reading();
}

static void take_while(void (*act)(void), size_t size) {
  meanwhile(act);
  take(size);
  rejoin();
}

static void data_is_ready(void) {
  begin_fed();
  take((const size_t[]){4, 8, 13, 200, ROOMY}[draw(5)]);
  note_leftovers();
}

static void the_buffer_is_empty(void) {
  begin_fed();
  take(0);
  note_leftovers();
}

static void the_buffer_is_too_small_and_then_enough(void) {
  begin_fed();
  if (take(stage.kind->unit - 1) < 0) {
    take(stage.kind->unit);
  }
  note_leftovers();
}

static void the_buffer_is_unmapped(void) {
  void *hole = mmap(NULL, ROOMY, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  begin_fed();
  note_result("read", take_quietly(hole, ROOMY));
  note_leftovers();
}

static void the_fd_is_the_other_end(void) {
  begin_on(stage.ends.writer);
  take(ROOMY);
}

static void a_large_read_is_not_cut_short(void) {
  REQUIRE(write(stage.ends.writer, letters(), BIG) == BIG);
  fsync(stage.ends.writer);
  posix_fadvise(stage.ends.reader, BIG / 2, 0, POSIX_FADV_DONTNEED);
  begin_reading();
  take(BIG);
  take(1);
}

static void data_comes_later(void) {
  begin_reading();
  take_while(feed, ROOMY);
}

static void close_writer(void) { close(stage.ends.writer); }

static void the_writer_hangs_up(void) {
  begin_reading();
  take_while(close_writer, ROOMY);
  take(ROOMY);
}

static void reset_connection(void) {
  const struct linger at_once = {.l_onoff = 1, .l_linger = 0};
  REQUIRE(setsockopt(stage.ends.writer, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once) == 0);
  close_writer();
}

static void the_connection_is_reset(void) {
  begin_reading();
  take_while(reset_connection, ROOMY);
  take(ROOMY);
}

static void shut_down_reading(void) { shutdown(stage.subject, SHUT_RD); }
static void shut_down_both_ways(void) { shutdown(stage.subject, SHUT_RDWR); }

static void another_thread_shuts_it_down(void) {
  begin_reading();
  take_while(draw(2) == 0 ? shut_down_reading : shut_down_both_ways, ROOMY);
  take(ROOMY);
}

static void signal_and_feed(void) {
  pthread_kill(stage.caller, SIGUSR1);
  let_it_block();
  feed();
}

static void a_signal_is_handled_meanwhile(void) {
  begin_reading();
  take_while(signal_and_feed, ROOMY);
}

static void splice_and_feed(void) {
  REQUIRE(vmsplice(stage.ends.reader, &(struct iovec){&(char){0}, 1}, 1, SPLICE_F_NONBLOCK) < 0);
  let_it_block();
  REQUIRE(vmsplice(stage.ends.writer, &(struct iovec){"spliced", 7}, 1, 0) == 7);
}

static ssize_t take_anything(void) { return take_quietly((char[ROOMY]){0}, ROOMY); }

static void the_pipe_is_spliced_meanwhile(void) {
  begin_reading();
  take_while(splice_and_feed, ROOMY);
  REQUIRE(stopped(take_anything) <= 0);
}

static void fork_and_feed(void) {
  const pid_t child = fork();
  if (child == 0) {
    const curfew_token scope = curfew_enter(CURFEW_MS(1), NULL);
    _exit(scope > 0 && curfew_read(stage.subject, (char[ROOMY]){0}, ROOMY) != -ETIMEDOUT);
  }
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  feed();
}

static void another_thread_forks_and_the_child_times_out(void) {
  begin_reading();
  take_while(fork_and_feed, ROOMY);
}

/* A read on a non-blocking fd would give up, so the rival polls. */
static void *read_as_a_rival(void *unused) {
  ssize_t result = -EAGAIN;
  while ((result = libc_calls.read(stage.subject, (char[2]){0}, 2)) == -EAGAIN) {
    plain_sleep(CURFEW_US(50));
  }
  REQUIRE(result == 2);
  return unused;
}

static void feed_twice(void) {
  const char *line = (stage.kind->traits & STREAMS) != 0 ? "xy" : "x\n";
  feed_text(line);
  let_it_block();
  feed_text(line);
}

static void another_thread_reads_too(void) {
  begin_reading();
  const pthread_t rival = start_thread(read_as_a_rival, NULL);
  take_while(feed_twice, 2);
  join_thread(rival);
  note_leftovers();
}

static void another_process_reads_too(void) {
  begin_reading();
  const pid_t rival = fork();
  if (rival == 0) {
    read_as_a_rival(NULL);
    _exit(0);
  }
  take_while(feed_twice, 2);
  int status = 0;
  REQUIRE(waitpid(rival, &status, 0) == rival && status == 0);
  note_leftovers();
}

static curfew_token neighbours_token;
static pthread_t neighbours[2];

static void *read_until_cancelled(void *unused) {
  (void)unused;
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.parent = neighbours_token));
  return AS_RESULT(scope > 0 && curfew_read(stage.subject, (char[ROOMY]){0}, ROOMY) > 0);
}

/* If a neighbour was woken and didn't take it, the data must reach the twin. */
static void feed_and_cancel(void) {
  feed();
  curfew_cancel(neighbours_token, CURFEW_REASON_EXPLICIT);
  if (join_thread(neighbours[0]) + join_thread(neighbours[1]) != 0) {
    feed();
  }
}

static void other_readers_are_cancelled(void) {
  begin_reading();
  neighbours_token = curfew_token_new(AMPLE, NULL);
  for (size_t i = 0; i < COUNT_OF(neighbours); i++) {
    neighbours[i] = start_thread(read_until_cancelled, NULL);
    let_it_block();
  }
  take_while(feed_and_cancel, ROOMY);
}

static void a_stopped_read_takes_nothing(void) {
  begin_reading();
  REQUIRE(stopped(take_anything) <= 0);
  take_while(feed, ROOMY);
}

static void take_plenty(void) { take(ROOMY); }

static void a_timer_callback_reads_what_is_ready(void) {
  stage.who = stage.who >= ONE_SPARE_FD ? AS_STARTED : stage.who; /* a ring needs an fd at first */
  begin_fed();
  in_a_callback(take_plenty);
}

static void the_flags_are_obeyed(void) {
  stage.form = stage.form < WITH_FLAGS ? stage.form + 2 : stage.form;
  begin_reading();
  stage.flags = MSG_DONTWAIT;
  take(ROOMY);
  stage.flags = MSG_PEEK;
  take_while(feed, 5);
  stage.flags = (const int[]){MSG_TRUNC, MSG_CMSG_CLOEXEC, MSG_PEEK | MSG_TRUNC, 0}[draw(4)];
  take(3);
  note_leftovers();
}

static void there_is_no_urgent_data_or_error_report(void) {
  stage.form = MESSAGE;
  begin_reading();
  stage.flags = MSG_OOB;
  take(1);
  stage.flags = MSG_ERRQUEUE;
  take(1);
}

static void feed_the_rest(void) { feed_text("456789abcdef"); }

static void begin_below_the_low_mark(void) {
  feed_text("0123");
  await_readable(stage.ends.reader);
  set_option(stage.ends.reader, SOL_SOCKET, SO_RCVLOWAT, 10);
  begin_reading();
}

static void a_low_mark_is_set(void) {
  begin_below_the_low_mark();
  stage.flags = (stage.kind->traits & IS_UNIX) == 0 && draw(2) == 0 ? MSG_PEEK : 0;
  take_while(feed_the_rest, (const size_t[]){3, 8, 64}[draw(3)]);
}

static void the_connection_ends_below_the_low_mark(void) {
  begin_below_the_low_mark();
  take_while(draw(2) == 0 ? reset_connection : close_writer, 64);
  take(64);
}

static void a_read_stopped_below_the_low_mark_reports_its_bytes(void) {
  begin_below_the_low_mark();
  const ssize_t result = stopped(take_anything);
  REQUIRE(!stage.ours || result == 4 ||
          (result < 0 && libc_calls.recv(stage.subject, (char[8]){0}, 8, MSG_DONTWAIT) == 4));
}

static void send_an_fd(void) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
  const struct msghdr message = {.msg_iov = &(struct iovec){"fd", 2},
                                 .msg_iovlen = 1,
                                 .msg_control = control,
                                 .msg_controllen = sizeof control};
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  *header = (struct cmsghdr){
      .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  *(int *)CMSG_DATA(header) = STDERR_FILENO;
  REQUIRE(sendmsg(stage.ends.writer, &message, 0) == 2);
}

static void an_fd_is_passed(void) {
  /* The library keeps a last spare fd for its waits: see "The last fds". */
  stage.who = stage.who == ONE_SPARE_FD ? NO_SPARE_FD : stage.who;
  begin_reading();
  take_while(send_an_fd, ROOMY);
}

static void set_terminal(cc_t least, cc_t tenths) {
  struct termios mode;
  REQUIRE(tcgetattr(stage.ends.reader, &mode) == 0);
  mode.c_cc[VMIN] = least;
  mode.c_cc[VTIME] = tenths;
  REQUIRE(tcsetattr(stage.ends.reader, TCSANOW, &mode) == 0);
}

static const char *typed_later;
static void type_later(void) { feed_text(typed_later); }

static void the_terminal_has_a_minimum_and_a_time(void) {
  static const struct {
    cc_t least, tenths;
    const char *first, *later;
    size_t size;
  } modes[] = {
      {0, 0, "", "", 8},       {0, 0, "ab", "", 8},   {0, 1, "", "", 8},       {0, 200, "", "a", 8},
      {4, 0, "", "a", 1},      {4, 0, "ab", "cd", 8}, {4, 0, "a", "bcdef", 8}, {4, 1, "", "ab", 8},
      {4, 200, "ab", "cd", 8}, {1, 1, "", "abc", 8},
  };
  begin_reading();
  for (size_t i = 0; i < COUNT_OF(modes); i++) {
    set_terminal(1, 0);
    feed_text(modes[i].first);
    if (modes[i].first[0] != '\0') {
      await_readable(stage.subject);
    }
    set_terminal(modes[i].least, modes[i].tenths);
    typed_later = modes[i].later;
    const int64_t start = clock_ns();
    take_while(type_later, modes[i].size);
    /* The kernel counts in ticks. */
    REQUIRE(modes[i].tenths != 1 || modes[i].least == 1 || clock_ns() - start > CURFEW_MS(80));
  }
}

static curfew_token renewed;

static void renew_the_deadline_and_type(void) {
  for (int i = 0; i < 5; i++) {
    feed_text("x");
    let_it_block();
    REQUIRE(curfew_token_move(renewed, curfew_in(AMPLE / 2)) == 0);
    let_it_block();
  }
}

static void a_watchdog_renews_the_deadline(void) {
  set_terminal(5, 0);
  begin_reading();
  renewed = curfew_current();
  take_while(renew_the_deadline_and_type, ROOMY);
}

static void feed_a_byte_at_a_time(void) {
  for (int i = 0; i < 16; i++) {
    plain_sleep(CURFEW_MS(40));
    feed_text("x");
  }
}

static void bytes_trickle_in_for_longer_than_the_idle_limit(void) {
  if ((stage.kind->traits & IS_SOCKET) != 0) {
    set_option(stage.ends.reader, SOL_SOCKET, SO_RCVLOWAT, 16);
  } else {
    set_terminal(16, (cc_t)(draw(2) * 100));
  }
  begin_reading();
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(500)));
  take_while(feed_a_byte_at_a_time, 16);
}

static void the_master_closes(void) {
  begin_reading();
  meanwhile(close_writer);
  const ssize_t result = take_anything();
  rejoin();
  /* The kernel gives the first to a read that was waiting by then, and the second to a later one.
   */
  note("ended: %d", result == -EIO || result == 0);
}

static void a_flag_that_the_socket_ignores_is_given(void) {
  stage.form = MESSAGE;
  begin_reading();
  stage.flags = (stage.kind->traits & IS_UNIX) != 0 ? MSG_ERRQUEUE : MSG_OOB;
  take_while(feed, ROOMY);
}

static void a_sandbox_refuses_the_calls_that_libc_does_not_make(void) {
  const long calls[] = {SYS_preadv2, SYS_ppoll, SYS_statx, SYS_timerfd_create, SYS_timer_create};
  begin_reading();
  const long refused = calls[draw(COUNT_OF(calls))];
  if (!refuse_system_call(refused, EPERM)) {
    _exit(EXIT_SKIP);
  }
  take_while(feed, ROOMY);
}

static void feed_and_hang_up(void) {
  feed();
  let_it_block();
  feed();
  close_writer();
}

static void every_byte_is_asked_for(void) {
  begin_reading();
  char room[40] = {0};
  const struct iovec parts[] = {{room + 5, 10}, {room + 15, 25}};
  size_t got = 0;
  meanwhile(feed_and_hang_up);
  note_result("exact", stage.calls->read_exact(stage.subject, room, 5, &got));
  note_result("exact", stage.calls->readv_exact(stage.subject, parts, 2, &got));
  rejoin();
  note_bytes("got", room, 5 + got);
}

static void it_is_polled(void) {
  begin_reading();
  struct pollfd polled = {stage.subject, POLLIN | POLLOUT | POLLRDHUP | POLLPRI, -1};
  note_result("poll", stage.calls->poll(&polled, 1, 0));
  note("revents %x", (unsigned)polled.revents);
  polled.events = POLLIN;
  note_result("poll", stage.calls->poll(&polled, 1, CURFEW_MS(1)));
  note("revents %x", (unsigned)polled.revents);
  meanwhile(feed);
  note_result("poll", stage.calls->poll(&polled, 1, AMPLE / 2));
  rejoin();
  note("revents %x", (unsigned)polled.revents);
}

const struct situation reading_situations[] = {
    SITUATION(data_is_ready, ANY_KIND),
    SITUATION(the_buffer_is_empty, ANY_KIND),
    SITUATION(the_buffer_is_too_small_and_then_enough, ANY_KIND),
    SITUATION(the_buffer_is_unmapped, ANY_KIND),
    SITUATION(the_fd_is_the_other_end, IS_PIPE),
    SITUATION(the_fd_is_the_other_end, HAS_DATA),
    SITUATION(a_large_read_is_not_cut_short, IS_STORAGE),
    SITUATION(data_comes_later, WAITS),
    SITUATION(the_writer_hangs_up, HANGS_UP),
    SITUATION(the_connection_is_reset, IS_TCP),
    SITUATION(another_thread_shuts_it_down, IS_SOCKET),
    SITUATION(a_signal_is_handled_meanwhile, WAITS),
    SITUATION(the_pipe_is_spliced_meanwhile, IS_PIPE),
    SITUATION(another_thread_forks_and_the_child_times_out, WAITS),
    SITUATION(another_thread_reads_too, CARRIES),
    SITUATION(another_process_reads_too, CARRIES),
    SITUATION(other_readers_are_cancelled, WAITS),
    SITUATION(a_stopped_read_takes_nothing, WAITS),
    SITUATION(a_timer_callback_reads_what_is_ready, ANY_KIND),
    SITUATION(the_flags_are_obeyed, IS_SOCKET),
    SITUATION(there_is_no_urgent_data_or_error_report, IS_TCP),
    SITUATION(a_low_mark_is_set, IS_SOCKET),
    SITUATION(the_connection_ends_below_the_low_mark, IS_SOCKET | STREAMS),
    SITUATION(a_read_stopped_below_the_low_mark_reports_its_bytes, IS_SOCKET | STREAMS),
    SITUATION(an_fd_is_passed, IS_UNIX),
    SITUATION(the_terminal_has_a_minimum_and_a_time, IS_RAW_TERMINAL),
    SITUATION(a_watchdog_renews_the_deadline, IS_RAW_TERMINAL),
    SITUATION(bytes_trickle_in_for_longer_than_the_idle_limit, IS_RAW_TERMINAL),
    SITUATION(bytes_trickle_in_for_longer_than_the_idle_limit, IS_TCP),
    SITUATION(the_master_closes, IS_RAW_TERMINAL),
    SITUATION(a_flag_that_the_socket_ignores_is_given, HAS_PACKETS),
    SITUATION(a_sandbox_refuses_the_calls_that_libc_does_not_make, WAITS),
    SITUATION(every_byte_is_asked_for, STREAMS | HANGS_UP),
    SITUATION(it_is_polled, ANY_KIND),
    {0},
};
