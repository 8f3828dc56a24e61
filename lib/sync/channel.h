// A bounded queue of fixed-size messages. A message is copied only for a waiter that has been
// resolved, so one that gives up has neither sent nor received.
#pragma once

#include "kernel/memory.h"
#include "sync/queue.h"

namespace curfew::sync {

class Channel {
public:
  enum class Side { kSend, kReceive };

  // Empty if there is no memory for it.
  static kernel::Box<Channel> create(size_t message_size, size_t capacity);

  bool accepts(const void *message) const { return message != nullptr || message_size_ == 0; }

  // These return 0 or -EPIPE; and otherwise -EAGAIN, or why the wait ended.
  int try_once(Side side, void *message);
  int transfer(Side side, void *message);

  int close();

  // For a select. Joining fails if a try might succeed by now.
  bool join(Side side, Waiter &waiter);
  void leave(Side side, Waiter &waiter);

  // How many messages it holds, or -EBUSY if it is waited on.
  int64_t leftovers();

private:
  Line &line(Side side) { return side == Side::kSend ? senders_ : receivers_; }
  int try_send(Section &section, const void *message);
  int try_receive(Section &section, void *message);
  std::byte *cell(size_t position);
  void copy(void *to, const void *from) const;

  kernel::Lock lock_;
  Line senders_;
  Line receivers_;
  kernel::Box<std::byte> cells_;
  size_t message_size_ = 0;
  size_t capacity_ = 0;
  size_t first_ = 0;
  size_t count_ = 0;
  bool closed_ = false;
};

} // namespace curfew::sync
