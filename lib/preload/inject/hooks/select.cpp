// select and pselect, by way of poll.
#include "preload/hook/next.h"
#include "preload/hook/select_range.h"
#include "preload/inject/calls/poll.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/scopes/scope.h"
#include "time/clock.h"

#include <bit>
#include <sys/select.h>

CURFEW_NEXT(pselect);
CURFEW_NEXT(select);

namespace curfew::preload {
namespace {

class Sets {
public:
  Sets(int count, fd_set *in, fd_set *out, fd_set *urgent)
      : count_(hook::select_range(count)), sets_{in, out, urgent} {}

  [[gnu::always_inline]] bool is_covered() const {
    bool covered = false;
    for_each([&](int fd) { covered |= slot_of(fd) != kPlain && is_covered_in_poll(fd); });
    return covered;
  }

  // Returns what select does, or -errno.
  int wait(const char *call, Deadline end, const sigset_t *mask) {
    size_t size = 0;
    for_each([&](int /*fd*/) { ++size; });
    const PollArray array(size);
    const std::span<pollfd> fds = array.span();
    if (fds.size() != size) {
      return -ENOMEM;
    }
    pollfd *next = fds.data();
    for_each([&](int fd) { *next++ = {.fd = fd, .events = events_of(fd), .revents = 0}; });
    for (;;) {
      const int ready = governed_poll(call, fds, time::remaining(end), mask);
      if (ready < 0) {
        // Unlike select, poll takes no more fds than the process may open.
        return ready == -EINVAL && !may_be_in_scope() ? kUntouched : ready;
      }
      if (std::ranges::any_of(fds, [](pollfd fd) { return (fd.revents & POLLNVAL) != 0; })) {
        return -EBADF;
      }
      if (ready == 0 || std::ranges::any_of(fds, [](pollfd fd) { return answers(fd) != 0; })) {
        return store(fds);
      }
      // A hang-up ends a poll, but not a select that asked about something else.
      for (pollfd &fd : fds) {
        fd.fd = fd.revents != 0 ? -1 : fd.fd;
      }
    }
  }

private:
  using Word = unsigned long;
  static constexpr int kBits = 64;
  static constexpr short kAsks[] = {POLLIN, POLLOUT, POLLPRI};
  static constexpr short kAnswers[] = {POLLIN | POLLHUP | POLLERR, POLLOUT | POLLERR, POLLPRI};

  // A bit for each set in which the fd is ready.
  static unsigned answers(pollfd fd) {
    unsigned bits = 0;
    for (size_t set = 0; set < 3; ++set) {
      bits |= (fd.events & kAsks[set]) != 0 && (fd.revents & kAnswers[set]) != 0 ? 1U << set : 0;
    }
    return bits;
  }

  // The macros would refuse the larger sets that some programs make.
  Word *words(size_t set) const { return reinterpret_cast<Word *>(sets_[set]); }
  Word word(size_t set, int fd) const { return sets_[set] != nullptr ? words(set)[fd / kBits] : 0; }

  template <class Visit> [[gnu::always_inline]] void for_each(Visit visit) const {
    for (int base = 0; base < count_; base += kBits) {
      for (Word any = word(0, base) | word(1, base) | word(2, base); any != 0; any &= any - 1) {
        if (const int fd = base + std::countr_zero(any); fd < count_) {
          visit(fd);
        }
      }
    }
  }

  short events_of(int fd) const {
    int events = 0;
    for (size_t set = 0; set < 3; ++set) {
      events |= (word(set, fd) >> (fd % kBits) & 1) != 0 ? kAsks[set] : 0;
    }
    return static_cast<short>(events);
  }

  int store(std::span<const pollfd> fds) {
    int count = 0;
    for (size_t set = 0; set < 3; ++set) {
      if (sets_[set] == nullptr) {
        continue;
      }
      std::fill_n(words(set), (count_ + kBits - 1) / kBits, 0);
      for (const pollfd &fd : fds) {
        if ((answers(fd) >> set & 1) != 0) {
          words(set)[fd.fd / kBits] |= Word{1} << (fd.fd % kBits);
          ++count;
        }
      }
    }
    return count;
  }

  int count_;
  std::array<fd_set *, 3> sets_;
};

[[gnu::always_inline]] inline bool is_left_alone(int count, fd_set *in, fd_set *out,
                                                 fd_set *urgent) {
  return count < 0 ||
         !(may_be_in_scope() || (tracks_sockets() && Sets(count, in, out, urgent).is_covered()));
}

int select_for(Sets sets, timeval *timeout) {
  if (timeout == nullptr) {
    return sets.wait("select", kNever, nullptr);
  }
  if (timeout->tv_sec < 0 || timeout->tv_usec < 0) {
    return -EINVAL;
  }
  const Deadline end = time::now() + time::saturating_multiply(timeout->tv_sec, time::kSecond) +
                       time::saturating_multiply(timeout->tv_usec, time::kMicrosecond);
  const int result = sets.wait("select", end, nullptr);
  const Duration left = time::remaining(end);
  *timeout = left == 0 ? timeval{} : time::to_timeval(left);
  return result;
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int select(int count, fd_set *in, fd_set *out, fd_set *urgent, timeval *timeout) {
  const auto plain = [=] { return next_select(count, in, out, urgent, timeout); };
  const auto governed = [=] { return select_for({count, in, out, urgent}, timeout); };
  return is_left_alone(count, in, out, urgent) ? plain() : govern(governed, plain);
}

CURFEW_HOOK int pselect(int count, fd_set *in, fd_set *out, fd_set *urgent, const timespec *timeout,
                        const sigset_t *mask) {
  const auto plain = [=] { return next_pselect(count, in, out, urgent, timeout, mask); };
  const auto governed = [=] {
    const Duration length = to_duration(timeout);
    return length < 0
               ? -EINVAL
               : Sets(count, in, out, urgent).wait("pselect", curfew::time::after(length), mask);
  };
  return is_left_alone(count, in, out, urgent) ? plain() : govern(governed, plain);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
