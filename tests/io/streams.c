#include "support/peers.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdlib.h>
#include <string.h>

static void check_reading(struct stream stream) {
  char byte = 0;
  assert_times_out(CURFEW_MS(5), curfew_read(stream.reader, &byte, 1));
  assert_cancel_ends(curfew_read(stream.reader, &byte, 1));
  assert_int_equal(curfew_write(stream.writer, "x", 1), 1);
  assert_int_equal(curfew_read(stream.reader, &byte, 1), 1);
  assert_int_equal(byte, 'x');
}

TEST(a_stopped_read_leaves_the_next_byte_for_the_next_reader) { for_every_stream(check_reading); }

static void check_stopped(struct stream stream) {
  char byte = 0;
  struct pollfd ready = {.fd = stream.reader, .events = POLLIN};
  assert_int_equal(write(stream.writer, "x", 1), 1);
  assert_int_equal(curfew_poll(&ready, 1, AMPLE), 1);
  assert_times_out(0, curfew_read(stream.reader, &byte, 1));
  assert_times_out(0, curfew_read(stream.reader, &byte, 0));
  assert_times_out(0, curfew_read_exact(stream.reader, &byte, 0, NULL));
  assert_times_out(0, curfew_write(stream.writer, "y", 1));
  assert_times_out(0, curfew_poll(&ready, 1, 0));
  char both[2] = {0};
  assert_int_equal(curfew_read(stream.reader, both, 2), 1);
  assert_int_equal(both[0], 'x');
}

TEST(a_stopped_scope_moves_no_byte_though_the_fd_is_ready) { for_every_stream(check_stopped); }

enum { MIB = 1 << 20 };
static unsigned char sent[MIB];
static unsigned char received[MIB];

static void *read_it_all(void *fd) {
  return AS_RESULT(curfew_read_exact(*(int *)fd, received, MIB, NULL));
}

static void check_big_write(struct stream stream) {
  size_t written = 0;
  assert_times_out(CURFEW_MS(20), curfew_write_all(stream.writer, sent, MIB, &written));
  assert_true(written < MIB);
  memset(received, 0, MIB);
  const pthread_t reader = start_thread(read_it_all, &stream.reader);
  size_t rest = 0;
  assert_int_equal(curfew_write_all(stream.writer, sent + written, MIB - written, &rest), 0);
  assert_int_equal(written + rest, MIB);
  assert_int_equal(join_thread(reader), 0);
  assert_int_equal(memcmp(sent, received, MIB), 0);
}

TEST(write_all_reports_bytes_sent_before_the_deadline_and_can_resume) {
  uint64_t seed = 1;
  for (size_t i = 0; i < MIB; i++) {
    sent[i] = (unsigned char)next_random(&seed);
  }
  for_every_stream(check_big_write);
}

static void *compete_for_a_byte(void *fd) {
  char byte = 0;
  const curfew_token scope = curfew_enter(CURFEW_MS(30), NULL);
  const ssize_t result = curfew_read(*(int *)fd, &byte, 1);
  curfew_leave(scope, NULL);
  return AS_RESULT(result);
}

static void check_competing(struct stream stream) {
  const int64_t start = clock_ns();
  const pthread_t readers[] = {start_thread(compete_for_a_byte, &stream.reader),
                               start_thread(compete_for_a_byte, &stream.reader)};
  plain_sleep(CURFEW_MS(5));
  assert_int_equal(write(stream.writer, "x", 1), 1);
  const intptr_t sum = join_thread(readers[0]) + join_thread(readers[1]);
  assert_took(start, CURFEW_MS(30));
  /* On a loaded machine the byte may come too late for both. */
  char byte = 0;
  assert_true(sum == 1 - ETIMEDOUT ||
              (sum == -2 * ETIMEDOUT && curfew_read(stream.reader, &byte, 1) == 1));
}

TEST(the_loser_of_two_readers_still_meets_its_deadline) { for_every_stream(check_competing); }

static void check_vectors(struct stream stream) {
  const struct iovec out[] = {{NULL, 0}, {"ab", 2}, {"", 0}, {"cde", 3}};
  assert_int_equal(curfew_writev(stream.writer, out, 4), 5);
  size_t moved = 0;
  assert_int_equal(curfew_writev_all(stream.writer, out, 4, &moved), 0);
  assert_int_equal(moved, 5);

  char text[16] = {0};
  const struct iovec first[] = {{NULL, 0}, {text, 1}};
  assert_int_equal(curfew_readv(stream.reader, first, 2), 1);
  const struct iovec in[] = {{text + 1, 3}, {text + 4, 4}};
  assert_int_equal(curfew_readv_exact(stream.reader, in, 2, &moved), 0);
  const struct iovec more[] = {{text + 8, 1}, {text + 9, 6}};
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(30)));
  assert_int_equal(curfew_readv_exact(stream.reader, more, 2, &moved), -ETIMEDOUT);
  curfew_leave(scope, NULL);
  assert_int_equal(curfew_read_exact(stream.reader, text + 8 + moved, 2 - moved, NULL), 0);
  assert_string_equal(text, "abcdeabcde");
}

TEST(vectors_are_filled_in_order_and_counted) { for_every_stream(check_vectors); }

TEST(the_whole_forms_take_more_buffers_than_the_kernel_does) {
  const struct stream stream = open_stream(PIPE, false);
  static struct iovec buffers[3000];
  for (size_t i = 0; i < COUNT_OF(buffers); i++) {
    buffers[i] = (struct iovec){sent + i, 1};
  }
  assert_int_equal(curfew_writev(stream.writer, buffers, COUNT_OF(buffers)), -EINVAL);
  assert_int_equal(curfew_writev_all(stream.writer, buffers, COUNT_OF(buffers), NULL), 0);
  assert_int_equal(read(stream.reader, received, MIB), COUNT_OF(buffers));
  assert_memory_equal(sent, received, COUNT_OF(buffers));
  close_stream(stream);
}

TEST(an_early_end_of_file_is_told_apart_with_its_count) {
  for (enum stream_kind kind = UNIX_SOCKET; kind <= NAMED_PIPE; kind++) {
    const struct stream stream = open_stream(kind, false);
    assert_int_equal(write(stream.writer, "abc", 3), 3);
    close(stream.writer);
    char text[8];
    size_t got = 0;
    assert_int_equal(curfew_read_exact(stream.reader, text, sizeof text, &got), -ENODATA);
    assert_int_equal(got, 3);
    assert_int_equal(curfew_read(stream.reader, text, sizeof text), 0);
    close(stream.reader);
  }
}

TEST(real_errors_keep_their_codes) {
  char byte = 0;
  assert_int_equal(curfew_read(-1, &byte, 1), -EBADF);
  for (enum stream_kind kind = PIPE; kind <= NAMED_PIPE; kind++) {
    const struct stream stream = open_stream(kind, false);
    assert_int_equal(curfew_read(stream.writer, &byte, 1), -EBADF);
    assert_int_equal(curfew_write(stream.reader, &byte, 1), -EBADF);
    assert_int_equal(curfew_recv(stream.reader, &byte, 1, 0), -ENOTSOCK);
    close_stream(stream);
  }
  const struct stream stream = open_stream(UNIX_SOCKET, false);
  close(stream.reader);
  assert_int_equal(curfew_write(stream.writer, &byte, 1), -EPIPE); /* and no SIGPIPE */
  close(stream.writer);
}

TEST(null_arguments_are_refused) {
  const struct stream stream = open_stream(UNIX_SOCKET, false);
  const int fd = stream.reader;
  size_t moved = 9;
  assert_int_equal(curfew_read(fd, NULL, 1), -EINVAL);
  assert_int_equal(curfew_write(fd, NULL, 1), -EINVAL);
  assert_int_equal(curfew_read_exact(fd, NULL, 1, &moved), -EINVAL);
  assert_int_equal(moved, 0);
  assert_int_equal(curfew_write_all(fd, NULL, 1, NULL), -EINVAL);
  assert_int_equal(curfew_readv(fd, NULL, 1), -EINVAL);
  assert_int_equal(curfew_writev(fd, &(struct iovec){0}, -1), -EINVAL);
  assert_int_equal(curfew_recv(fd, NULL, 1, 0), -EINVAL);
  assert_int_equal(curfew_send(fd, NULL, 1, 0), -EINVAL);
  assert_int_equal(curfew_recvmsg(fd, NULL, 0), -EINVAL);
  assert_int_equal(curfew_sendmsg(fd, NULL, 0), -EINVAL);
  assert_int_equal(curfew_connect(fd, NULL, 0), -EINVAL);
  assert_int_equal(curfew_accept(fd, &(struct sockaddr){0}, NULL, 0), -EINVAL);
  assert_int_equal(curfew_poll(NULL, 1, 0), -EINVAL);
  close_stream(stream);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_stopped_read_leaves_the_next_byte_for_the_next_reader),
      cmocka_unit_test(a_stopped_scope_moves_no_byte_though_the_fd_is_ready),
      cmocka_unit_test(write_all_reports_bytes_sent_before_the_deadline_and_can_resume),
      cmocka_unit_test(the_loser_of_two_readers_still_meets_its_deadline),
      cmocka_unit_test(vectors_are_filled_in_order_and_counted),
      cmocka_unit_test(the_whole_forms_take_more_buffers_than_the_kernel_does),
      cmocka_unit_test(an_early_end_of_file_is_told_apart_with_its_count),
      cmocka_unit_test(real_errors_keep_their_codes),
      cmocka_unit_test(null_arguments_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
