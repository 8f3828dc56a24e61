#include "kernel/syscall.h"
#include "policy/timeout.h"
#include "time/clock.h"

#include <csignal>
#include <cstring>
#include <curfew/process.h>

namespace curfew::policy {
namespace {

// The child's reply is this, and then the value's bytes.
struct Header {
  Summary summary;
  size_t length;
};

struct Errand {
  const Timeout &policy;
  const Context &context;
  bool frozen = time::is_frozen();
};

bool write_whole(int fd, const void *data, size_t length) {
  for (const char *next = static_cast<const char *>(data); length != 0;) {
    const long written = kernel::sys(SYS_write, fd, next, length);
    if (written < 0 && written != -EINTR) {
      return false;
    }
    next += std::max(written, 0L);
    length -= static_cast<size_t>(std::max(written, 0L));
  }
  return true;
}

int in_child(void *given, int reply_fd) {
  const auto &[policy, context, frozen] = *static_cast<Errand *>(given);
  if (frozen) {
    // The child is on the real clock, by which virtual deadlines mean nothing.
    curfew_scope_opts shield{};
    shield.size = sizeof shield;
    shield.flags = CURFEW_SCOPE_SHIELD;
    curfew_enter(CURFEW_FOREVER, &shield);
  }
  Outcome outcome = run(policy.inner, context);
  Header header{outcome, outcome.value.data() != nullptr ? outcome.value.length() : 0};
  if (header.length > policy.cap) {
    header = {failure(-EMSGSIZE, "the value is longer than the policy's cap"), 0};
    header.summary.attempts = outcome.attempts;
  }
  const bool sent = write_whole(reply_fd, &header, sizeof header) &&
                    write_whole(reply_fd, outcome.value.data(), header.length);
  outcome.value.hand_over(); // the value lives on in the parent, so it isn't disposed of
  return sent ? 0 : 1;
}

// False unless the reply is whole. The value is moved to the front, and keeps the NUL after it.
bool read_reply(curfew_process_bytes &reply, Outcome &outcome) {
  Header header{};
  if (reply.length < sizeof header) {
    return false;
  }
  std::memcpy(&header, reply.data, sizeof header);
  if (reply.length - sizeof header != header.length) {
    return false;
  }
  static_cast<Summary &>(outcome) = header.summary;
  outcome.flags &= ~uint32_t{CURFEW_RESULT_COPIED | CURFEW_RESULT_ABANDONED};
  if (header.length != 0) {
    std::memmove(reply.data, reply.data + sizeof header, header.length + 1);
    outcome.value = Value(std::exchange(reply.data, nullptr), header.length, std::free);
    outcome.flags |= CURFEW_RESULT_COPIED;
  }
  return true;
}

} // namespace

Outcome run_in_subprocess(const Timeout &policy, const Context &context) {
  curfew_process_opts options{};
  options.size = sizeof options;
  options.name = context.work->key[0] != '\0' ? context.work->key : nullptr;
  options.cap = std::min<size_t>(policy.cap, SIZE_MAX / 2) + sizeof(Header);
  options.signal = policy.grace > 0 ? SIGTERM : SIGKILL;
  options.grace = policy.grace > 0 ? policy.grace : -1;
  curfew_process_result result{};
  result.size = sizeof result;
  Errand errand{policy, context};
  const int error = curfew_process_call(in_child, &errand, &options, &result);

  Outcome outcome;
  if (!read_reply(result.reply, outcome)) {
    outcome = error != 0 ? stop_or_failure(error, "the subprocess failed: see curfew_process_call")
                         : failure(-ECHILD, "the subprocess ended before the function returned");
    outcome.attempts = result.status != CURFEW_PROCESS_NOT_STARTED ? 1 : 0;
    outcome.signal = error == 0 ? result.signal : 0;
  }
  curfew_process_result_free(&result);
  return outcome;
}

} // namespace curfew::policy
