// An intrusive doubly linked list. All-zero bytes are an empty list, or an unlinked hook.
#pragma once

namespace curfew::kernel {

template <class T> struct ListHook {
  T *next = nullptr;
  T *previous = nullptr;
};

template <class T, ListHook<T> T::*Hook> class List {
public:
  bool empty() const { return first_ == nullptr; }
  T *front() const { return first_; }

  void push_back(T &item) {
    item.*Hook = {.next = nullptr, .previous = last_};
    (last_ != nullptr ? (last_->*Hook).next : first_) = &item;
    last_ = &item;
  }

  void push_front(T &item) {
    item.*Hook = {.next = first_, .previous = nullptr};
    (first_ != nullptr ? (first_->*Hook).previous : last_) = &item;
    first_ = &item;
  }

  void remove(T &item) {
    const ListHook<T> hook = item.*Hook;
    (hook.previous != nullptr ? (hook.previous->*Hook).next : first_) = hook.next;
    (hook.next != nullptr ? (hook.next->*Hook).previous : last_) = hook.previous;
    item.*Hook = {};
  }

  T *pop_front() {
    T *item = first_;
    if (item != nullptr) {
      remove(*item);
    }
    return item;
  }

private:
  T *first_ = nullptr;
  T *last_ = nullptr;
};

} // namespace curfew::kernel
