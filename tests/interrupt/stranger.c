#include "stranger.h"

#include "../support/retry.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/select.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static long insist(long result, int tolerated) {
  if (result < 0 && errno != tolerated) {
    abort();
  }
  return result;
}

void stranger_sleep(void) {
  struct timespec left = {60, 0};
  insist(TEMP_FAILURE_RETRY(nanosleep(&left, &left)), 0);
}

int stranger_poll(int fd, int timeout) {
  struct pollfd polled = {fd, POLLIN, 0};
  if (insist(TEMP_FAILURE_RETRY(poll(&polled, 1, timeout)), 0) == 0 && timeout < 0) {
    abort();
  }
  return polled.revents;
}

int stranger_epoll_once(int epoll) {
  struct epoll_event event;
  const long ready = insist(epoll_wait(epoll, &event, 1, -1), EINTR);
  if (ready == 0) {
    abort();
  }
  return ready < 0 ? -EINTR : (int)ready;
}

ssize_t stranger_read_pipe(int fd) {
  return insist(TEMP_FAILURE_RETRY(read(fd, &(char){0}, 1)), 0);
}

ssize_t stranger_select_and_read(int fd) {
  fd_set set;
  FD_ZERO(&set);
  FD_SET(fd, &set);
  if (insist(TEMP_FAILURE_RETRY(select(fd + 1, &set, NULL, NULL, NULL)), 0) != 1 ||
      !FD_ISSET(fd, &set)) {
    abort();
  }
  return stranger_read_pipe(fd);
}

int stranger_read_socket(int fd) {
  return TEMP_FAILURE_RETRY(read(fd, &(char){0}, 1)) < 0 ? errno : 0;
}

int stranger_wait(pid_t child) {
  return insist(TEMP_FAILURE_RETRY(waitpid(child, NULL, 0)), ECHILD) < 0 ? errno : 0;
}

int stranger_lock(int fd) {
  return insist(TEMP_FAILURE_RETRY(flock(fd, LOCK_EX)), ENOLCK) < 0 ? errno : 0;
}
