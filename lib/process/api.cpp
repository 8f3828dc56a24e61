#include "kernel/sized.h"
#include "kernel/syscall.h"
#include "process/environment.h"
#include "process/table.h"

#include <csignal>
#include <fcntl.h>

namespace kernel = curfew::kernel;
namespace process = curfew::process;

namespace {

bool is_signal(int number) { return number >= 0 && number < NSIG; }

int check_stdio(curfew_stdio stdio, int last_mode) {
  if (stdio.mode == CURFEW_STDIO_FD) {
    return std::min(kernel::sys_int(SYS_fcntl, stdio.fd, F_GETFD), 0);
  }
  return stdio.mode >= 0 && stdio.mode <= last_mode && stdio.fd == 0 ? 0 : -EINVAL;
}

int check(const process::Work &work, const curfew_process_opts &options) {
  constexpr uint32_t kFlags = CURFEW_PROCESS_REAP | CURFEW_PROCESS_NEW_GROUP |
                              CURFEW_PROCESS_EXACT_ENV | CURFEW_PROCESS_WATCH_MEMORY;
  const bool has_work = work.argv != nullptr ? work.argv[0] != nullptr : work.function != nullptr;
  const bool input_fits = options.input != nullptr ? options.in.mode == CURFEW_STDIO_INHERIT
                                                   : options.input_length == 0;
  if (!has_work || !input_fits || (options.flags & ~kFlags) != 0 || !is_signal(options.signal)) {
    return -EINVAL;
  }
  return std::min({check_stdio(options.in, CURFEW_STDIO_FD),
                   check_stdio(options.out, CURFEW_STDIO_CAPTURE),
                   check_stdio(options.err, CURFEW_STDIO_MERGE)});
}

// A shorter result would have no room for the pointers that the caller must free.
int check_result(const curfew_process_result *result) {
  constexpr size_t kFirstSize = offsetof(curfew_process_result, reply) + sizeof result->reply;
  return result != nullptr && result->size < kFirstSize ? -EINVAL : kernel::check_report(result);
}

void free_bytes(curfew_process_result &result) {
  for (curfew_process_bytes *bytes : {&result.out, &result.err, &result.reply}) {
    std::free(bytes->data);
    *bytes = {};
  }
}

kernel::Result<process::Claim> launch(const process::Work &work, const curfew_process_opts *opts,
                                      bool lasting) {
  auto options = kernel::read_options(opts);
  if (const int error = options ? check(work, *options) : options.error()) {
    return kernel::Error{error};
  }
  return process::launch(work, *options, lasting);
}

// Ends the handle with what `wait` gives, unless that is nothing.
template <class Wait> int conclude(process::Claim &claim, curfew_process_result *out, Wait wait) {
  curfew_process_result result{};
  const std::optional<int> verdict = ((*claim).*wait)(result);
  if (!verdict) {
    return -EAGAIN;
  }
  claim.end();
  kernel::write_report(out, result);
  if (out == nullptr) {
    free_bytes(result);
  }
  return *verdict;
}

template <class Wait> int conclude(curfew_process handle, curfew_process_result *out, Wait wait) {
  if (const int error = check_result(out)) {
    return error;
  }
  auto claim = process::claim(handle);
  return claim ? conclude(*claim, out, wait) : claim.error();
}

int run(const process::Work &work, const curfew_process_opts *opts, curfew_process_result *out) {
  if (const int error = check_result(out)) {
    return error;
  }
  auto claim = launch(work, opts, false);
  if (!claim) {
    curfew_process_result nothing{};
    nothing.exit_code = -1;
    kernel::write_report(out, nothing);
    return claim.error();
  }
  return conclude(*claim, out, &process::Process::wait);
}

curfew_process start(const process::Work &work, const curfew_process_opts *opts) {
  auto claim = launch(work, opts, true);
  if (!claim) {
    return claim.error();
  }
  return (*claim)->await_start() ? claim->handle()
                                 : conclude(*claim, nullptr, &process::Process::wait);
}

} // namespace

void curfew_process_result_free(curfew_process_result *result) {
  if (result != nullptr && check_result(result) == 0) {
    free_bytes(*result);
  }
}

int curfew_process_run(const char *const *argv, const curfew_process_opts *opts,
                       curfew_process_result *result) {
  return run({.argv = argv}, opts, result);
}

int curfew_process_call(curfew_process_fn fn, void *arg, const curfew_process_opts *opts,
                        curfew_process_result *result) {
  return run({.function = fn, .argument = arg}, opts, result);
}

curfew_process curfew_process_start(const char *const *argv, const curfew_process_opts *opts) {
  return start({.argv = argv}, opts);
}

curfew_process curfew_process_start_call(curfew_process_fn fn, void *arg,
                                         const curfew_process_opts *opts) {
  return start({.function = fn, .argument = arg}, opts);
}

int curfew_process_wait(curfew_process process, curfew_process_result *result) {
  return conclude(process, result, &process::Process::wait);
}

int curfew_process_try_wait(curfew_process process, curfew_process_result *result) {
  return conclude(process, result, &process::Process::try_wait);
}

int curfew_process_stop(curfew_process process, curfew_process_result *result) {
  return conclude(process, result, &process::Process::stop);
}

int curfew_process_signal(curfew_process process, int signal, uint32_t flags) {
  if (!is_signal(signal) || (flags & ~uint32_t{CURFEW_SIGNAL_TREE}) != 0) {
    return -EINVAL;
  }
  return process::signal(process, signal,
                         flags != 0 ? process::Reach::kTree : process::Reach::kCommand);
}

int curfew_process_fd(curfew_process process) { return process::pollable_fd(process); }

int curfew_process_pid(curfew_process process) { return process::pid_of(process); }

int curfew_inherited_deadline(curfew_deadline *out) {
  auto inherited = process::inherit();
  if (out == nullptr || !inherited) {
    return -EINVAL;
  }
  *out = {inherited->deadline.ns};
  return 0;
}

curfew_token curfew_enter_inherited(const curfew_scope_opts *opts) {
  auto inherited = process::inherit();
  return inherited ? curfew_enter_at({inherited->deadline.ns}, opts) : inherited.error();
}
