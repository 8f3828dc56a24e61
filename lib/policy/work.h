// What a call is to run, and who owns its argument.
#pragma once

#include "kernel/atomic.h"
#include "kernel/memory.h"
#include "time/deadline.h"

#include <curfew/policy.h>
#include <curfew/strand.h>

namespace curfew::policy {

using time::Deadline;
using time::Duration;

// It lives on the caller's stack, unless an attempt may outlive the call or the argument is copied.
struct Work {
  curfew_work_fn fn = nullptr;
  void *arg = nullptr;
  void (*release)(void *) = nullptr;
  void (*dispose)(void *) = nullptr;
  void (*closer)(void *) = nullptr;
  void (*watcher)(void *, const curfew_result *) = nullptr;
  const char *key = "";
  curfew_token caller = 0; // the scope that the call was made in
  curfew_token parent = 0;
};

// A Work on the heap, with all that abandoned attempts need. The last holder releases the argument.
class SharedWork : public Work {
public:
  struct Drop {
    void operator()(SharedWork *work) const;
  };
  using Ref = std::unique_ptr<SharedWork, Drop>;

  // Null if memory is short, and then nothing has been taken over.
  static Ref make(const Work &work, size_t arg_size, const curfew_policy *policy);

  Ref share() {
    holders_.fetch_add(1);
    return Ref(this);
  }

private:
  kernel::Atomic<uint32_t> holders_{1};
  curfew_policy *policy_ = nullptr;
  kernel::Box<char> arg_copy_;
  kernel::Box<char> key_copy_;
};

class Frames;

// What each policy hands down to the one inside it.
struct Context {
  const Work *work = nullptr;
  SharedWork *shared = nullptr; // the same, if any policy of the call can leave an attempt behind
  int attempt = 1;
  bool strict = false;             // the call, or a policy further out, refuses a late success
  bool notes_end = false;          // the outcome is to say when the work ended
  int64_t event = 0;               // the id of the enclosing event, or 0 for the current scope
  curfew_token close_on = 0;       // the scope of the nearest closeable strategy
  curfew_strand *strand = nullptr; // what is being stepped; null if the work has a thread to itself
  Frames *frames = nullptr;        // where that thread keeps the policies' frames
};

} // namespace curfew::policy
