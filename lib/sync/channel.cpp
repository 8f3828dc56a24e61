#include "sync/channel.h"

#include <cstring>

namespace curfew::sync {

kernel::Box<Channel> Channel::create(size_t message_size, size_t capacity) {
  size_t bytes = 0;
  if (__builtin_mul_overflow(message_size, capacity, &bytes) || capacity > PTRDIFF_MAX ||
      bytes > PTRDIFF_MAX) {
    return {};
  }
  auto channel = kernel::make_box<Channel>();
  kernel::Box<std::byte> cells(static_cast<std::byte *>(std::malloc(std::max<size_t>(bytes, 1))));
  if (!channel || !cells) {
    return {};
  }
  channel->cells_ = std::move(cells);
  channel->message_size_ = message_size;
  channel->capacity_ = capacity;
  return channel;
}

std::byte *Channel::cell(size_t position) {
  return cells_.get() + (first_ + position) % capacity_ * message_size_;
}

void Channel::copy(void *to, const void *from) const {
  if (message_size_ != 0) {
    std::memmove(to, from, message_size_);
  }
}

int Channel::try_send(Section &section, const void *message) {
  if (closed_) {
    return -EPIPE;
  }
  if (const Waiter *receiver = section.resolve_first(receivers_)) {
    copy(receiver->message, message);
    return 0;
  }
  if (count_ == capacity_) {
    return -EAGAIN;
  }
  copy(cell(count_++), message);
  return 0;
}

int Channel::try_receive(Section &section, void *message) {
  const Waiter *sender = section.resolve_first(senders_);
  if (count_ == 0) {
    if (sender == nullptr) {
      return closed_ ? -EPIPE : -EAGAIN;
    }
    copy(message, sender->message);
    return 0;
  }
  copy(message, cell(0));
  first_ = (first_ + 1) % capacity_;
  --count_;
  if (sender != nullptr) {
    copy(cell(count_++), sender->message);
  }
  return 0;
}

int Channel::try_once(Side side, void *message) {
  Section section(lock_);
  return side == Side::kSend ? try_send(section, message) : try_receive(section, message);
}

int Channel::transfer(Side side, void *message) {
  if (const int error = may_begin()) {
    return error;
  }
  Section section(lock_);
  const int tried =
      side == Side::kSend ? try_send(section, message) : try_receive(section, message);
  if (tried != -EAGAIN) {
    return tried;
  }
  Waiter waiter;
  waiter.message = message;
  const int error = section.wait(
      line(side), waiter, {.call = side == Side::kSend ? "channel_send" : "channel_receive"});
  return error != 0 ? error : waiter.result;
}

int Channel::close() {
  Section section(lock_);
  if (std::exchange(closed_, true)) {
    return -EALREADY;
  }
  for (Line *waiting : {&receivers_, &senders_}) {
    while (Waiter *waiter = section.resolve_first(*waiting)) {
      waiter->result = -EPIPE;
    }
  }
  return 0;
}

bool Channel::join(Side side, Waiter &waiter) {
  const Section section(lock_);
  if (closed_ || (side == Side::kSend ? count_ != capacity_ : count_ != 0)) {
    return false;
  }
  const Line &opposite = side == Side::kSend ? receivers_ : senders_;
  for (const Waiter *other = opposite.front(); other != nullptr; other = other->hook.next) {
    if (other->suspension != waiter.suspension && other->suspension->is_pending()) {
      return false;
    }
  }
  line(side).join(waiter);
  return true;
}

void Channel::leave(Side side, Waiter &waiter) {
  const Section section(lock_);
  line(side).leave(waiter);
}

int64_t Channel::leftovers() {
  const Section section(lock_);
  return senders_.in_use() || receivers_.in_use() ? -EBUSY : static_cast<int64_t>(count_);
}

} // namespace curfew::sync
