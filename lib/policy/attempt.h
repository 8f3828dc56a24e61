// One run of the user's function, and the sockets that it has asked to have shut down.
#pragma once

#include "policy/outcome.h"

namespace curfew::policy {

class WatchedSocket;

class Attempt : public curfew_attempt {
public:
  explicit Attempt(const Context &context)
      : Attempt(curfew_current(), context.attempt, context.close_on, context.work->dispose) {}
  Attempt(curfew_token scope, int which, curfew_token close_on, void (*dispose)(void *))
      : scope_(scope), close_on_(close_on), dispose_(dispose) {
    static_cast<curfew_attempt &>(*this) = {sizeof(curfew_attempt), which, nullptr, 0, 0};
  }
  Attempt(const Attempt &) = delete;
  Attempt &operator=(const Attempt &) = delete;

  curfew_token scope() const { return scope_; }

  // Returns what curfew_attempt_watch_socket does.
  int watch_socket(int fd);

  // Tidies up after the function, which has returned `code`.
  Outcome conclude(int code);

private:
  void forget_sockets();

  curfew_token scope_;
  curfew_token close_on_;
  void (*dispose_)(void *);
  WatchedSocket *sockets_ = nullptr;
};

// Leaves whatever user code has left open inside `scope`.
void leave_scopes_inside(curfew_token scope);

} // namespace curfew::policy
