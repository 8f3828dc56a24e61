#include "preload/warp/shim.h"

#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/text/messages.h"
#include "preload/warp/environment.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/timers.h"
#include "preload/warp/traffic.h"
#include "preload/warp/warning.h"

#include <csignal>
#include <cstdlib>
#include <pthread.h>

#if defined(__x86_64__)
// The kernel needs this of every handler. Unwinders and debuggers know it by these instructions.
asm(R"(
  .pushsection .text
  nop
  .type curfew_warp_sigreturn, @function
curfew_warp_sigreturn:
  movq $15, %rax
  syscall
  .popsection
)");
extern "C" [[gnu::visibility("hidden")]] void curfew_warp_sigreturn();
#endif

namespace curfew::warp {
namespace {

// libc's sigaction refuses the signal. glibc puts its own handler there when the process first
// starts a thread, and that one serves as well.
bool catch_kicks() {
  struct {
    void (*handler)(int);
    unsigned long flags;
    void (*restorer)();
    uint64_t mask;
  } action{};
  if (raw(SYS_rt_sigaction, kKickSignal, nullptr, &action, sizeof action.mask) != 0) {
    return false;
  }
  if (action.handler == SIG_DFL || action.handler == SIG_IGN) {
    action = {[](int) {}, SA_RESTART | SA_ONSTACK, nullptr, 0};
#if defined(__x86_64__)
    constexpr unsigned long kHasRestorer = 0x04000000;
    action.flags |= kHasRestorer;
    action.restorer = curfew_warp_sigreturn;
#endif
    return raw(SYS_rt_sigaction, kKickSignal, &action, nullptr, sizeof action.mask) == 0;
  }
  return true;
}

bool shares_launchers_ids() {
  const uint64_t own = pid_namespace();
  return own == 0 || own == region().pid_namespace;
}

void evict_waits_from_before_exec() {
  for (Slot &slot : region().used_slots()) {
    const uint32_t state = slot.state;
    if (phase_of(state) >= Phase::kWaiting && slot.process == tree.process) {
      slot.evict(state);
    }
  }
}

// This may run inside an allocator's own start-up, so it calls nothing that allocates.
void set_up() {
  const char *address = std::getenv(kRegionVariable);
  if (address == nullptr || *address == '\0') {
    return;
  }
  prepare_warnings();
  const Attachment found = attach(address);
  if (found.region == nullptr && std::string_view(address).ends_with(kStrictSuffix)) {
    warn("can't reach the virtual clock, and so doesn't run, because of --strict");
    raw(SYS_exit_group, launch::kLauncherFailed);
  }
  if (found.region == nullptr) {
    warn("can't reach the virtual clock, and runs on the real one");
    return;
  }
  if (found.owns_fd) {
    raw(SYS_close, found.fd);
  }
  tree.region = found.region;
  tree.process = raw_int(SYS_getpid);
  tree.visible = shares_launchers_ids();
  if (tree.visible) {
    evict_waits_from_before_exec();
  }
  if (!catch_kicks()) {
    warn("can't be woken after a jump, so its waits take real time");
  }
  start_timers_afresh();
}

void after_fork_in_child() {
  ++tree.forks;
  tree.process = raw_int(SYS_getpid);
  tree.visible = shares_launchers_ids();
  start_timers_afresh();
}

[[gnu::constructor]] void on_load() {
  const hook::KeepErrno keep;
  hook::find_every_next();
  if (active()) {
    remember_environment();
    if (pthread_atfork(share_timerfds, nullptr, after_fork_in_child) != 0) {
      warn("can't keep the timers of forked children on the virtual clock");
    }
    adopt_timerfds();
    adopt_alarm();
    note_connection(STDOUT_FILENO);
  }
}

} // namespace

constinit Link tree;
constinit hook::Start start{set_up};

} // namespace curfew::warp
