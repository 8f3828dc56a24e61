/* Disk requests that no thread is blocked in. The file is made in the working directory, since /tmp
 * may not be on a disk. */
#include "virtual.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

#define SIZE (1 << 20)
#define ROUNDS 8

static _Alignas(4096) char data[SIZE];

static int open_direct_file(void) {
  memset(data, 'x', SIZE);
  const int fd = open(".", O_TMPFILE | O_RDWR | O_DIRECT, 0600);
  if (fd < 0) {
    skip(); /* the file system has no direct I/O */
  }
  assert_int_equal(write(fd, data, SIZE), SIZE);
  return fd;
}

static int poll_for_an_hour(int fd) {
  return poll(&(struct pollfd){fd, POLLIN, 0}, 1, HOUR_S * 1000);
}

static aio_context_t make_context(void) {
  aio_context_t context = 0;
  if (syscall(SYS_io_setup, 8, &context) != 0) {
    skip(); /* the kernel has no AIO */
  }
  return context;
}

static void submit(aio_context_t context, struct iocb *request) {
  assert_int_equal(syscall(SYS_io_submit, context, 1, &request), 1);
}

static void complete_in_time(aio_context_t context, int fd, uint16_t operation) {
  const int done = eventfd(0, 0);
  const bool moves_data = operation != IOCB_CMD_FSYNC;
  struct iocb request = {.aio_lio_opcode = operation,
                         .aio_fildes = fd,
                         .aio_buf = moves_data ? (uintptr_t)data : 0,
                         .aio_nbytes = moves_data ? SIZE : 0,
                         .aio_flags = IOCB_FLAG_RESFD,
                         .aio_resfd = done};
  submit(context, &request);
  assert_int_equal(poll_for_an_hour(done), 1);
  struct io_event event;
  assert_int_equal(syscall(SYS_io_getevents, context, 1, 1, &event, NULL), 1);
  assert_int_equal(event.res, request.aio_nbytes);
  close(done);
}

TEST(kernel_aio_is_work_until_it_ends) {
  const int fd = open_direct_file();
  const aio_context_t context = make_context();
  for (int round = 0; round < ROUNDS; ++round) {
    complete_in_time(context, fd, IOCB_CMD_PREAD);
    complete_in_time(context, fd, IOCB_CMD_PWRITE);
    complete_in_time(context, fd, IOCB_CMD_FSYNC);
  }
  assert_int_equal(sleep(HOUR_S), 0);
  assert_int_equal(syscall(SYS_io_destroy, context) | close(fd), 0);
}

TEST(a_poll_through_it_is_not_though_a_read_beside_that_is) {
  const int fd = open_direct_file();
  const aio_context_t context = make_context();
  const int silent = eventfd(0, 0);
  submit(context,
         &(struct iocb){.aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = silent, .aio_buf = POLLIN});
  for (int round = 0; round < ROUNDS; ++round) {
    complete_in_time(context, fd, IOCB_CMD_PREAD);
  }
  assert_int_equal(poll_for_an_hour(silent), 0);
  assert_int_equal(syscall(SYS_io_destroy, context) | close(fd) | close(silent), 0);
}

TEST(a_read_through_io_uring_is_work) {
  const int fd = open_direct_file();
  struct io_uring_params layout = {0};
  const int ring = (int)syscall(SYS_io_uring_setup, 1, &layout);
  if (ring < 0) {
    skip(); /* as in most containers */
  }
  const int both = PROT_READ | PROT_WRITE;
  char *queues = mmap(NULL, 4096, both, MAP_SHARED, ring, IORING_OFF_SQ_RING);
  struct io_uring_sqe *request = mmap(NULL, 4096, both, MAP_SHARED, ring, IORING_OFF_SQES);
  const struct io_uring_cqe *results = (struct io_uring_cqe *)(queues + layout.cq_off.cqes);
  for (unsigned round = 0; round < ROUNDS; ++round) {
    *request = (struct io_uring_sqe){
        .opcode = IORING_OP_READ, .fd = fd, .addr = (uintptr_t)data, .len = SIZE};
    ++*(atomic_uint *)(queues + layout.sq_off.tail);
    assert_int_equal(syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0), 1);
    assert_int_equal(poll_for_an_hour(ring), 1);
    assert_int_equal(results[round % layout.cq_entries].res, SIZE);
    ++*(atomic_uint *)(queues + layout.cq_off.head);
  }
  assert_int_equal(poll_for_an_hour(ring), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(kernel_aio_is_work_until_it_ends),
      cmocka_unit_test(a_poll_through_it_is_not_though_a_read_beside_that_is),
      cmocka_unit_test(a_read_through_io_uring_is_work),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
