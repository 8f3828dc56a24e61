// poll, select and epoll.
#include "preload/hook/next.h"
#include "preload/warp/calls.h"
#include "preload/warp/traffic.h"

#include <poll.h>
#include <sys/epoll.h>

using namespace curfew::warp;

#if !__GLIBC_PREREQ(2, 35)
extern "C" int epoll_pwait2(int, epoll_event *, int, const timespec *, const sigset_t *);
#endif

CURFEW_NEXT(poll);
CURFEW_NEXT(ppoll);
CURFEW_NEXT(select);
CURFEW_NEXT(pselect);
CURFEW_NEXT(epoll_ctl);
CURFEW_NEXT(epoll_wait);
CURFEW_NEXT(epoll_pwait);
CURFEW_NEXT(epoll_pwait2);

CURFEW_HOOK int poll(pollfd *fds, nfds_t nfds, int timeout) {
  return to_libc(
      poll_for(timeout, [&](int real) { return from_libc(next_poll(fds, nfds, real)); }));
}

CURFEW_HOOK int ppoll(pollfd *fds, nfds_t nfds, const timespec *timeout, const sigset_t *ss) {
  return to_libc(poll_for(timeout, nullptr, [&](const timespec *real) {
    return from_libc(next_ppoll(fds, nfds, real, ss));
  }));
}

CURFEW_HOOK int select(int nfds, fd_set *readfds, fd_set *writefds, fd_set *exceptfds,
                       timeval *timeout) {
  if (!takes_time(timeout)) {
    serve_inherited_timers();
    return next_select(nfds, readfds, writefds, exceptfds, timeout);
  }
  return to_libc(
      select_for(nfds, {readfds, writefds, exceptfds}, *timeout, [&](const timespec *real) {
        return from_libc(next_pselect(nfds, readfds, writefds, exceptfds, real, nullptr));
      }));
}

CURFEW_HOOK int pselect(int nfds, fd_set *readfds, fd_set *writefds, fd_set *exceptfds,
                        const timespec *timeout, const sigset_t *sigmask) {
  return to_libc(
      select_for(nfds, {readfds, writefds, exceptfds}, timeout, nullptr, [&](const timespec *real) {
        return from_libc(next_pselect(nfds, readfds, writefds, exceptfds, real, sigmask));
      }));
}

CURFEW_HOOK int epoll_ctl(int epfd, int op, int fd, epoll_event *event) noexcept {
  const int result = next_epoll_ctl(epfd, op, fd, event);
  if (result == 0 && op != EPOLL_CTL_DEL && (event->events & EPOLLOUT) != 0) {
    note_output_wait();
  }
  return result;
}

CURFEW_HOOK int epoll_wait(int epfd, epoll_event *events, int maxevents, int timeout) {
  return to_libc(poll_for(timeout, [&](int real) {
    return from_libc(next_epoll_wait(epfd, events, maxevents, real));
  }));
}

CURFEW_HOOK int epoll_pwait(int epfd, epoll_event *events, int maxevents, int timeout,
                            const sigset_t *ss) {
  return to_libc(poll_for(timeout, [&](int real) {
    return from_libc(next_epoll_pwait(epfd, events, maxevents, real, ss));
  }));
}

CURFEW_HOOK int epoll_pwait2(int epfd, epoll_event *events, int maxevents, const timespec *timeout,
                             const sigset_t *ss) {
  return to_libc(poll_for(timeout, nullptr, [&](const timespec *real) {
    return from_libc(next_epoll_pwait2(epfd, events, maxevents, real, ss));
  }));
}
