#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/mman.h>

enum { SIZE = 3 * 1024 * 1024 + 17 };
static unsigned char written[SIZE];
static unsigned char read_back[SIZE + 1];

static int temporary_file(void) {
  char path[] = "/var/tmp/curfew-test-XXXXXX";
  const int fd = mkstemp(path);
  assert_return_code(fd, errno);
  unlink(path);
  return fd;
}

static void assert_round_trip(int fd) {
  uint64_t seed = (uint64_t)fd;
  for (size_t i = 0; i < SIZE; i++) {
    written[i] = (unsigned char)next_random(&seed);
  }
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_write_all(fd, written, SIZE, NULL), 0);
  assert_int_equal(lseek(fd, 0, SEEK_CUR), SIZE);
  /* So that reading has to wait for the disk. */
  fsync(fd);
  posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
  lseek(fd, 0, SEEK_SET);
  size_t got = 0;
  assert_int_equal(curfew_read_exact(fd, read_back, SIZE + 1, &got), -ENODATA);
  assert_int_equal(got, SIZE);
  assert_int_equal(memcmp(written, read_back, SIZE), 0);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  close(fd);
}

TEST(files_on_disk_and_in_memory_round_trip) {
  assert_round_trip(temporary_file());
  assert_round_trip(memfd_create("test", 0));
  const int non_blocking = temporary_file();
  fcntl(non_blocking, F_SETFL, O_NONBLOCK | O_APPEND);
  assert_round_trip(non_blocking);
}

static int rewrite_endlessly(int fd) {
  int result = 0;
  for (size_t moved = 0; result == 0;) {
    lseek(fd, 0, SEEK_SET);
    result = curfew_write_all(fd, written, SIZE, &moved);
    assert_int_equal(lseek(fd, 0, SEEK_CUR), moved);
  }
  return result;
}

TEST(a_stopped_file_write_counts_exactly_what_reached_the_file) {
  const int fd = temporary_file();
  for (int i = 1; i <= 20; i++) {
    assert_times_out(CURFEW_US(200) * i, rewrite_endlessly(fd));
  }
  assert_cancel_ends(rewrite_endlessly(fd));
  close(fd);
}

TEST(one_huge_read_ends_at_the_deadline) {
  const size_t size = (size_t)8 << 30;
  const int fd = memfd_create("sparse", 0);
  void *room =
      mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (room == MAP_FAILED || SANITIZED) {
    skip();
  }
  assert_int_equal(ftruncate(fd, (off_t)size), 0);
  size_t got = 0;
  assert_times_out(CURFEW_MS(10), curfew_read_exact(fd, room, size, &got));
  assert_int_equal(lseek(fd, 0, SEEK_CUR), got);
  munmap(room, size);
  close(fd);
}

TEST(files_that_the_kernel_makes_up_can_be_read) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  const int fd = open("/proc/self/status", O_RDONLY);
  char text[5];
  assert_int_equal(curfew_read_exact(fd, text, sizeof text, NULL), 0);
  assert_memory_equal(text, "Name:", sizeof text);
  close(fd);
  const int folder = open("/", O_RDONLY);
  assert_int_equal(curfew_read(folder, text, sizeof text), -EISDIR);
  close(folder);
}

TEST(other_pollable_fds_obey_the_scope) {
  const int fds[] = {eventfd(0, 0), inotify_init()};
  for (size_t i = 0; i < COUNT_OF(fds); i++) {
    assert_times_out(CURFEW_MS(5), curfew_read(fds[i], read_back, 1024));
  }
  const uint64_t seven = 7;
  uint64_t count = 0;
  assert_int_equal(curfew_write(fds[0], &seven, sizeof seven), sizeof seven);
  assert_int_equal(curfew_read(fds[0], &count, sizeof count), sizeof count);
  assert_int_equal(count, 7);
  close(fds[0]);
  close(fds[1]);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(files_on_disk_and_in_memory_round_trip),
      cmocka_unit_test(a_stopped_file_write_counts_exactly_what_reached_the_file),
      cmocka_unit_test(one_huge_read_ends_at_the_deadline),
      cmocka_unit_test(files_that_the_kernel_makes_up_can_be_read),
      cmocka_unit_test(other_pollable_fds_obey_the_scope),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
