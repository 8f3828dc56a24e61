// Name look-ups under the rules and the scope. The resolver can't be interrupted, so a look-up
// that may have to be given up runs on a thread of its own.
#pragma once

#include "kernel/futex.h"
#include "kernel/memory.h"
#include "preload/inject/calls/resolver.h"
#include "preload/inject/scopes/origin.h"
#include "preload/inject/scopes/scope.h"

#include <utility>

namespace curfew::preload {

// A look-up with its own copies of the arguments, since it may outlive its caller.
struct Job {
  void (*run)(Job &job) = nullptr;
  void (*destroy)(Job &job) = nullptr;
  kernel::FutexWord state{0};
  ResolverSettings resolver;
  int error = 0; // the errno that it left
};

class LookUp {
public:
  // `name` is the host name, or the address as text.
  LookUp(const char *call, std::string_view name);

  // If false, the caller makes the look-up itself.
  bool is_governed() const { return governed_; }

  // Returns the finished job, or else null with errno set and the job disposed of.
  template <class Query> kernel::Box<Query> run(kernel::Box<Query> query) {
    if (!query) {
      errno = ENOMEM;
      return nullptr;
    }
    query->run = [](Job &job) { static_cast<Query &>(job).ask(); };
    query->destroy = [](Job &job) { kernel::Destroy{}(static_cast<Query *>(&job)); };
    Query *job = query.release();
    return kernel::Box<Query>(see_through(*job) ? job : nullptr);
  }

  // After a null result: whether the caller has ignored so many that it should hear "for good".
  bool is_hopeless() const { return hopeless_; }

private:
  bool see_through(Job &job);
  // Returns 0 once `done` is true, otherwise -errno.
  template <class Done> int wait(kernel::FutexWord &word, Deadline at_most, Done done);
  int admit();
  int stopped() const { return scope_ ? scope_.stopped() : origin_.stopped(); }

  const char *call_;
  std::string_view name_;
  Scope scope_;
  Origin origin_{!scope_};
  Deadline start_{};
  Duration limit_ = kForever;
  Duration delay_ = 0;
  int64_t failure_ = 0;
  bool observed_ = false;
  bool governed_ = false;
  bool hopeless_ = false;
};

// For a forked child, in which the threads don't exist.
void forget_look_ups();

} // namespace curfew::preload
