#include "core/interrupt/context.h"
#include "policy/escape.h"
#include "policy/strategies/signaller.h"
#include "policy/timeout.h"

#include <ucontext.h>
#include <unistd.h>

// The linker's bounds for the code of the object that the library is in.
extern "C" [[gnu::visibility("hidden")]] const char __ehdr_start[], _etext[];

namespace curfew::policy {
namespace {

// How many signals pass over a thread that is in libc's syscall(), and how long that function is.
constexpr int kReprieves = 3;
constexpr uintptr_t kSyscallLength = 64;

bool in_this_object(uintptr_t address) {
  return address >= reinterpret_cast<uintptr_t>(__ehdr_start) &&
         address < reinterpret_cast<uintptr_t>(_etext);
}

// The library's own calls end by themselves in a stopped scope, so they are let finish as far as
// they can be recognised: by its code if it is a shared object, and by the way that it waits.
void jump_if_due(ucontext_t &interrupted) {
  Escape *escape = Escape::due(Escape::Kind::kFromSignal);
  if (escape == nullptr) {
    return;
  }
  const uintptr_t at = core::program_counter(interrupted);
  if (in_this_object(at) && !in_this_object(reinterpret_cast<uintptr_t>(escape->fn))) {
    return;
  }
  const bool may_be_our_wait = at - reinterpret_cast<uintptr_t>(&syscall) < kSyscallLength;
  if (!may_be_our_wait || ++escape->reprieves > kReprieves) {
    escape->jump();
  }
}

} // namespace

Outcome jump_out(const Timeout &policy, const Context &context) {
  core::on_strategys_signal.store(jump_if_due);
  Signaller signaller;
  if (const int error = signaller.begin(policy.signal)) {
    return failure(error, kCannotSignal);
  }
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, nullptr, &mask);
  Escape escape(Escape::Kind::kFromSignal);
  Outcome outcome = escape.run(context);
  if (escape.jumped.load()) {
    pthread_sigmask(SIG_SETMASK, &mask, nullptr); // the handler never returned
  }
  blame_error_on_stop(outcome);
  return outcome;
}

} // namespace curfew::policy
