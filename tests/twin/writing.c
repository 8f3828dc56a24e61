/* What can happen to a write. */
#include "support/threads.h"
#include "twin/stage.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static char arrived[BIG];
static size_t expected;

static void begin_writing(void) {
  begin_on(stage.ends.writer);
  /* See "SIGPIPE" among the differences. */
  if ((stage.kind->traits & IS_SOCKET) != 0) {
    signal(SIGPIPE, SIG_IGN);
  }
}

static void read_what_is_expected(void) {
  size_t got = 0;
  REQUIRE(libc_calls.read_exact(stage.ends.reader, arrived, expected, &got) == 0);
}

static void there_is_room(void) {
  begin_writing();
  give((const size_t[]){1, 8, 13, 200}[draw(4)]);
  if ((stage.kind->traits & (STREAMS | HAS_PACKETS)) != 0) {
    await_readable(stage.ends.reader);
  }
  note_leftovers();
}

static void nothing_is_written(void) {
  begin_writing();
  give(0);
  note_leftovers();
}

static void a_number_is_written(void) {
  begin_writing();
  note_result("write", give_quietly("60000", 5));
}

static void the_fd_is_the_reading_end(void) {
  begin_on(stage.ends.reader);
  give(8);
}

static void more_than_fits_is_written(void) {
  begin_writing();
  expected = BIG / 2 + draw(1000);
  meanwhile(read_what_is_expected);
  REQUIRE(give(expected) == (ssize_t)expected);
  rejoin();
  note_bytes("arrived", arrived, expected);
}

static void signal_and_read(void) {
  pthread_kill(stage.caller, SIGUSR1);
  read_what_is_expected();
}

static void every_byte_is_written_despite_a_signal(void) {
  begin_writing();
  expected = BIG / 2;
  const char *text = letters();
  struct iovec parts[100];
  for (size_t i = 0; i < COUNT_OF(parts); i++) {
    parts[i] = (struct iovec){(char *)text + i * 3000, 3000};
  }
  size_t first = 0;
  size_t rest = 0;
  meanwhile(signal_and_read);
  note_result("all", stage.calls->writev_all(stage.subject, parts, COUNT_OF(parts), &first));
  note_result("all", stage.calls->write_all(stage.subject, text + first, expected - first, &rest));
  rejoin();
  note_bytes("arrived", arrived, first + rest);
}

static void the_packet_is_too_large_and_then_not(void) {
  begin_writing();
  give(BIG);
  give(3000);
  note_leftovers();
}

enum { PACKETS = 600 };

static void read_the_packets(void) {
  for (int i = 0; i < PACKETS; i++) {
    REQUIRE(read(stage.ends.reader, arrived, BIG) == 1000);
  }
}

static void the_queue_of_packets_fills(void) {
  begin_writing();
  meanwhile(read_the_packets);
  for (int i = 0; i < PACKETS; i++) {
    REQUIRE(give_quietly(letters(), 1000) == 1000);
  }
  rejoin();
  note_leftovers();
}

static void the_reader_has_gone(void) {
  close(stage.ends.reader);
  begin_writing();
  /* The network's answer takes a moment. */
  if (give(8) > 0 && (stage.kind->traits & IS_SOCKET) != 0) {
    REQUIRE(poll(&(struct pollfd){stage.subject, 0, 0}, 1, 60000) == 1);
  }
  give(8);
}

static void close_the_reader_in_mid_write(void) {
  await_readable(stage.ends.reader);
  let_it_block();
  close(stage.ends.reader);
}

static void shut_down_in_mid_write(void) {
  await_readable(stage.ends.reader);
  shutdown(stage.subject, SHUT_RDWR);
}

/* How much fits differs from one run to the next. */
static void write_until(void (*act)(void)) {
  begin_writing();
  meanwhile(act);
  const ssize_t result = give_quietly(letters(), BIG);
  rejoin();
  note_result("a part", result > 0 ? result < BIG : result);
  give(8);
}

static void the_reader_goes_in_mid_write(void) { write_until(close_the_reader_in_mid_write); }
static void it_is_shut_down_in_mid_write(void) { write_until(shut_down_in_mid_write); }

static ssize_t give_it_all(void) { return give_quietly(letters(), BIG); }

static void a_stopped_write_reports_what_it_sent(void) {
  begin_writing();
  const ssize_t first = stopped(give_it_all);
  const size_t sent = first > 0 ? (size_t)first : 0;
  REQUIRE(sent < BIG);
  expected = BIG;
  meanwhile(read_what_is_expected);
  REQUIRE(give_quietly(letters() + sent, BIG - sent) == (ssize_t)(BIG - sent));
  rejoin();
  note_bytes("arrived", arrived, BIG);
  note_leftovers();
}

enum { RECORD = 64, RECORDS = 1500, WRITERS = 3 };

static void *write_records(void *mark) {
  char record[RECORD];
  memset(record, (int)(intptr_t)mark, sizeof record);
  curfew_enter(AMPLE, NULL);
  for (int i = 0; i < RECORDS; i++) {
    REQUIRE(give_quietly(record, sizeof record) == sizeof record);
  }
  return NULL;
}

static void threads_and_processes_write_records(void) {
  stage.who = stage.who >= ONE_SPARE_FD ? AS_STARTED : stage.who; /* a ring needs an fd at first */
  begin_writing();
  expected = (size_t)RECORD * RECORDS * WRITERS;
  const bool storage = (stage.kind->traits & IS_STORAGE) != 0;
  const pid_t process = fork();
  if (process == 0) {
    write_records(AS_RESULT('p'));
    _exit(0);
  }
  const pthread_t thread = start_thread(write_records, AS_RESULT('t'));
  meanwhile(storage ? let_it_block : read_what_is_expected);
  write_records(AS_RESULT('m'));
  int status = 0;
  REQUIRE(waitpid(process, &status, 0) == process && status == 0);
  join_thread(thread);
  rejoin();
  const ssize_t size = storage ? read(stage.ends.reader, arrived, BIG) : (ssize_t)expected;
  size_t whole = 0;
  for (const char *record = arrived; record < arrived + size; record += RECORD) {
    whole += memcmp(record, record + 1, RECORD - 1) == 0;
  }
  note("%zu whole records", whole);
}

static void the_file_size_limit_is_reached(void) {
  begin_writing();
  REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, 100}) == 0);
  give(150);
  give(1);
}

static void give_a_little(void) { give(8); }

static void a_timer_callback_writes(void) {
  stage.who = stage.who >= ONE_SPARE_FD ? AS_STARTED : stage.who;
  begin_writing();
  in_a_callback(give_a_little);
}

const struct situation writing_situations[] = {
    SITUATION(there_is_room, ANY_KIND),
    SITUATION(nothing_is_written, ANY_KIND),
    SITUATION(a_number_is_written, HAS_DATA),
    SITUATION(the_fd_is_the_reading_end, ANY_KIND),
    SITUATION(more_than_fits_is_written, STREAMS),
    SITUATION(every_byte_is_written_despite_a_signal, STREAMS),
    SITUATION(the_packet_is_too_large_and_then_not, HAS_PACKETS),
    SITUATION(the_queue_of_packets_fills, HAS_PACKETS | IS_UNIX),
    SITUATION(the_reader_has_gone, IS_SOCKET),
    SITUATION(the_reader_has_gone, IS_PIPE),
    SITUATION(the_reader_goes_in_mid_write, STREAMS | HANGS_UP),
    SITUATION(it_is_shut_down_in_mid_write, IS_SOCKET | STREAMS),
    SITUATION(a_stopped_write_reports_what_it_sent, STREAMS),
    SITUATION(threads_and_processes_write_records, IS_STORAGE),
    SITUATION(threads_and_processes_write_records, IS_PIPE),
    SITUATION(the_file_size_limit_is_reached, IS_STORAGE),
    SITUATION(a_timer_callback_writes, ANY_KIND),
    {0},
};
