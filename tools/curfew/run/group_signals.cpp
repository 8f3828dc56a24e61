#include "group_signals.h"

#include "kernel/pidfd.h"
#include "process/image.h"
#include "process/pipe.h"
#include "time/clock.h"

namespace curfew::command {
namespace {

constexpr time::Duration kDelay = 5 * time::kMillisecond;
// `timeout` signals its child, and only then the group.
constexpr int kSecondSignalMs = 20;
constexpr int kPatienceMs = 1000;

} // namespace

bool GroupSignals::update() {
  if (due_ == time::kLongAgo) {
    due_ = time::after(kDelay);
  }
  if (time::now() < due_) {
    return false;
  }
  due_ = time::kNever;
  auto channel = process::open_channel();
  if (!channel) {
    return false;
  }
  process::Plan plan{};
  plan.witness = true;
  plan.channel = channel->reader.get();
  char *no_words[] = {nullptr};
  if (auto child = process::start_image(plan, process::keeper::kInherited, no_words,
                                        channel->writer.get())) {
    pid_ = *child;
    pidfd_ = std::move(*kernel::open_pidfd(pid_));
    channel_ = std::move(channel->writer);
  }
  return pid_ != 0;
}

bool GroupSignals::saw(int signal) {
  pollfd answered{.fd = channel_.get(), .events = POLLIN, .revents = 0};
  int answer = 0;
  if (channel_ && (send(channel_.get(), &signal, sizeof signal, MSG_NOSIGNAL) < 0 ||
                   poll(&answered, 1, kPatienceMs) != 1 ||
                   recv(channel_.get(), &answer, sizeof answer, 0) != sizeof answer)) {
    dismiss();
  }
  return answer == signal;
}

bool GroupSignals::group_had(const Arrival &arrival, Inbox &inbox) {
  bool had = saw(arrival.signal) || arrival.from_terminal;
  if (!had && channel_ && (asks_to_end(arrival.signal) || arrival.signal == SIGHUP)) {
    poll(nullptr, 0, kSecondSignalMs);
    had = saw(arrival.signal);
  }
  // In this order, a signal that comes in between is at worst passed on, and never lost.
  if (had && arrival.signal < SIGRTMIN) {
    inbox.discard(arrival.signal);
    saw(arrival.signal);
  }
  return had;
}

void GroupSignals::dismiss() {
  // Until the channel hangs up it is alive, and its number is its own.
  pollfd hung_up{.fd = channel_.get(), .events = 0, .revents = 0};
  if (channel_ &&
      (poll(&hung_up, 1, 0) != 0 || kernel::signal_process(pidfd_.get(), pid_, SIGKILL) == 0)) {
    kernel::reap_child(pidfd_.get(), pid_);
  }
  channel_.reset();
}

} // namespace curfew::command
