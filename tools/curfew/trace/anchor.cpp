#include "anchor.h"

#include "inspect/live_thread.h"

#include <linux/perf_event.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>

namespace curfew::trace {

void Anchor::Unmap::operator()(void *page) const { munmap(page, getpagesize()); }

// An event that counts nothing. Unless it is mapped, it polls as hung up from the start.
Anchor::Anchor(int pid) : pid_(pid), thread_(command::live_thread_of(pid)) {
  perf_event_attr nothing{};
  nothing.size = sizeof nothing;
  nothing.type = PERF_TYPE_SOFTWARE;
  nothing.config = PERF_COUNT_SW_DUMMY;
  event_.reset(static_cast<int>(
      syscall(SYS_perf_event_open, &nothing, thread_, -1, -1, PERF_FLAG_FD_CLOEXEC)));
  was_gone_ = !event_ && errno == ESRCH;
  void *page = mmap(nullptr, getpagesize(), PROT_READ, MAP_SHARED, event_.get(), 0);
  page_.reset(page != MAP_FAILED ? page : nullptr);
}

bool Anchor::has_ended() const {
  if (!page_) {
    return was_gone_ || command::live_thread_of(pid_) != thread_;
  }
  pollfd ended{event_.get(), 0, 0};
  return poll(&ended, 1, 0) > 0;
}

} // namespace curfew::trace
