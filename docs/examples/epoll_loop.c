/* Timers and a token inside an epoll loop, with no thread. */
#include <curfew/curfew.h>
#include <stdio.h>
#include <sys/epoll.h>

static void tick(void *done) {
  static int ticks;
  printf("tick %d\n", ++ticks);
  if (ticks == 3) {
    curfew_cancel(*(curfew_token *)done, CURFEW_REASON_EXPLICIT);
    curfew_timer_stop(curfew_timer_current());
  }
}

static int watch(int epoll, int fd) {
  return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}});
}

int main(void) {
  curfew_loop *loop = NULL;
  curfew_token done = curfew_token_new(CURFEW_SEC(30), NULL);
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  if (curfew_loop_new(&loop) != 0 || watch(epoll, curfew_loop_fd(loop)) != 0 ||
      watch(epoll, curfew_token_fd(done)) != 0) {
    return 1;
  }
  curfew_timer_start_with(loop, curfew_in(CURFEW_MS(10)), tick, &done,
                          CURFEW_OPTS(curfew_timer_opts, .period = CURFEW_MS(10)));

  struct epoll_event event;
  while (epoll_wait(epoll, &event, 1, -1) == 1 && event.data.fd == curfew_loop_fd(loop)) {
    curfew_loop_dispatch(loop);
  }
  curfew_loop_free(loop);
  return curfew_token_release(done, NULL) == -ECANCELED ? 0 : 1;
}
