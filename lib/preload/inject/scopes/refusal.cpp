#include "preload/inject/scopes/refusal.h"

#include "kernel/syscall.h"
#include "preload/hook/reentry.h"
#include "time/clock.h"

#include <linux/futex.h>

#pragma weak curfew_mark_cut_short

namespace curfew::preload {
namespace {

// Refusals of one call on one fd, and of all calls together, in one scope.
constexpr uint32_t kBeforeSlowing = 16;
constexpr uint32_t kBeforeGivingIn = 48;
constexpr uint32_t kAllBeforeGivingIn = 4096;

// Some callers count their retries, as SQLite does, and end after hundreds or thousands. Pauses
// would be their overrun, so those begin only after this long.
constexpr Duration kUnslowed = 250 * time::kMillisecond;

struct Refusals {
  struct Count {
    int key;
    uint32_t times;
  };

  curfew_token scope;
  Deadline first;
  uint32_t all;
  std::array<Count, 16> counts;
  std::array<int, 8> hung_up; // one more than each fd, in the place that it hashes to
};
constinit thread_local Refusals refusals{};

// By the time of a first refusal, the program may have shut itself in a sandbox.
[[gnu::constructor]] void prepare_for_refusals() {
  if (has_scopes()) {
    const hook::Inside inside;
    const hook::KeepErrno keep;
    kernel::prepare_to_find_callers();
  }
}

int &hung_up_place(int fd) {
  return refusals.hung_up[static_cast<unsigned>(fd) % refusals.hung_up.size()];
}

} // namespace

Refusal::Refusal(const Scope &scope, int key) {
  const Deadline now = time::now();
  if (refusals.scope != scope.token()) {
    refusals = {.scope = scope.token(), .first = now, .all = 0, .counts = {}, .hung_up = {}};
  }
  Refusals::Count &count = refusals.counts[static_cast<unsigned>(key) % refusals.counts.size()];
  count = {.key = key, .times = count.key == key ? count.times + 1 : 1};
  tries_ = count.times - 1;
  in_vain_ = count.times > kBeforeGivingIn || ++refusals.all > kAllBeforeGivingIn;
  const Duration retrying = now.since(refusals.first);
  if ((count.times > kBeforeSlowing || in_vain_) && retrying > kUnslowed) {
    const timespec pause =
        time::to_timespec((retrying > time::kSecond ? 10 : 1) * time::kMillisecond);
    // An interrupting scope would end a sleep, and report the work as cut short.
    const uint32_t never_woken = 0;
    kernel::sys(SYS_futex, &never_woken, FUTEX_WAIT_PRIVATE, 0, &pause, nullptr, 0);
  }
}

kernel::Trust Refusal::trust() const {
  if (!trust_) {
    const hook::Inside inside;
    trust_ = kernel::trust_in_caller();
  }
  return *trust_;
}

Refusal::Answer Refusal::answer_for_wait(bool has_timeout) const {
  const uint32_t turn = tries_ % (kGentleTries + 2);
  if (turn == kGentleTries && (has_timeout || trust() == kernel::Trust::kTakesTimeouts)) {
    return Answer::kTimedOut;
  }
  return turn > kGentleTries ? Answer::kHungUp : Answer::kInterrupted;
}

int Refusal::looking_whole(int result) {
  // An older library has no such report.
  if (&curfew_mark_cut_short != nullptr) {
    const hook::Inside inside;
    curfew_mark_cut_short();
  }
  return result;
}

void Refusal::note_hang_up(int fd) { hung_up_place(fd) = fd + 1; }

bool Refusal::was_hung_up(const Scope &scope, int fd) {
  return scope && refusals.scope == scope.token() && hung_up_place(fd) == fd + 1;
}

} // namespace curfew::preload
