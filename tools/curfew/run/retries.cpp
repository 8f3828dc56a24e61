#include "retries.h"

#include "kernel/atomic.h"

#include <cerrno>
#include <curfew/composer.h>
#include <utility>

namespace curfew::command {
namespace {

constexpr int kEnders[] = {SIGTERM, SIGINT, SIGQUIT, SIGHUP, SIGALRM};

constinit kernel::Atomic<curfew_token> run_scope{0};
constinit kernel::Atomic<int> ended_by{0};

// The wait between tries is the library's, so for that time a signal has to become a cancel.
class Pause {
public:
  void begin() {
    sigset_t handled;
    sigemptyset(&handled);
    struct sigaction cancel {};
    cancel.sa_handler = [](int signal) {
      ended_by.store(signal);
      curfew_cancel_from_signal(run_scope.load(), CURFEW_REASON_EXPLICIT);
    };
    for (size_t index = 0; index < std::size(kEnders); ++index) {
      sigaction(kEnders[index], nullptr, &actions_[index]);
      if (actions_[index].sa_handler != SIG_IGN) {
        sigaction(kEnders[index], &cancel, nullptr);
        sigaddset(&handled, kEnders[index]);
      }
    }
    sigprocmask(SIG_UNBLOCK, &handled, &mask_);
    begun_ = true;
  }

  void end() {
    if (std::exchange(begun_, false)) {
      sigprocmask(SIG_SETMASK, &mask_, nullptr);
      for (size_t index = 0; index < std::size(kEnders); ++index) {
        sigaction(kEnders[index], &actions_[index], nullptr);
      }
    }
  }

private:
  struct sigaction actions_[std::size(kEnders)]{};
  sigset_t mask_{};
  bool begun_ = false;
};

struct Tries {
  Try (*attempt)(void *context, int64_t number);
  void *context;
  Pause pause{};
  bool any = false;
};

int try_once(void *erased, curfew_attempt *attempt) {
  Tries &tries = *static_cast<Tries *>(erased);
  tries.pause.end();
  if (ended_by.load() != 0) {
    return -ECANCELED;
  }
  tries.any = true;
  const Try outcome = tries.attempt(tries.context, attempt->number);
  if (outcome == Try::kFailed) {
    tries.pause.begin();
  } else {
    attempt->retry_after = -1;
  }
  return outcome == Try::kSucceeded ? 0 : -ECHILD;
}

} // namespace

Retried retry(const Options &options, Try (*attempt)(void *context, int64_t number),
              void *context) {
  curfew_retry_opts how{};
  how.size = sizeof how;
  how.flags = CURFEW_POLICY_IDEMPOTENT;
  how.attempts = options.retries + 1;
  how.delay = options.retry_delay != 0 ? options.retry_delay : -1;
  curfew_call_opts call{};
  call.size = sizeof call;
  call.key = "curfew run";
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, nullptr);
  if (scope < 0) {
    return {.error = static_cast<int>(scope)};
  }
  run_scope.store(scope);
  Tries tries{attempt, context};
  curfew_policy *policy = nullptr;
  int error = curfew_policy_retry(&how, &policy);
  error =
      error != 0 ? error : curfew_call(policy, CURFEW_FOREVER, try_once, &tries, &call, nullptr);
  tries.pause.end();
  curfew_policy_free(policy);
  curfew_leave(scope, nullptr);
  return {.error = tries.any ? 0 : error, .signal = ended_by.load()};
}

} // namespace curfew::command
