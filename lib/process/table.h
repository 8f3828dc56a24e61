// Every live Process, by handle. A forked child closes their fds and finds their handles stale.
//
// One lock guards the table, at kForkLeaves, and only closing_lock is taken under it. A claimed
// process is used outside it, by the one thread that holds the claim.
#pragma once

#include "process/process.h"

namespace curfew::process {

class Claim {
public:
  Claim() = default;
  Claim(curfew_process handle, Process *process) : handle_(handle), process_(process) {}
  Claim(Claim &&other) noexcept
      : handle_(other.handle_), process_(std::exchange(other.process_, nullptr)) {}
  ~Claim();

  Process &operator*() const { return *process_; }
  Process *operator->() const { return process_; }
  curfew_process handle() const { return handle_; }

  // Destroys the process and makes its handle stale.
  void end();

private:
  curfew_process handle_ = 0;
  Process *process_ = nullptr;
};

// Makes a process and starts it. Fails only with -ENOMEM: a wait returns any other failure.
kernel::Result<Claim> launch(const Work &work, const curfew_process_opts &options, bool lasting);

// Fails with -EINVAL, -ESTALE or -EBUSY.
kernel::Result<Claim> claim(curfew_process handle);

// These work on a claimed process too. They fail with -EINVAL or -ESTALE.
int signal(curfew_process handle, int signal, Reach reach);
int pollable_fd(curfew_process handle);
int pid_of(curfew_process handle);

} // namespace curfew::process
