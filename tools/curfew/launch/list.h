// A growing array that needs only libc.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <utility>

namespace curfew {

template <class T> class List {
public:
  List() = default;
  ~List() {
    std::destroy(begin(), end());
    std::free(items_);
  }
  List(List &&other) noexcept
      : items_(std::exchange(other.items_, nullptr)), size_(std::exchange(other.size_, 0)),
        capacity_(std::exchange(other.capacity_, 0)) {}
  List &operator=(const List &) = delete;

  T *begin() const { return items_; }
  T *end() const { return items_ + size_; }
  size_t size() const { return size_; }

  // Makes an element before `place`. Returns null if there is no memory.
  template <class... Args> T *insert(const T *place, Args... args) {
    const auto index = static_cast<size_t>(place - items_);
    if (size_ == capacity_ && !grow()) {
      return nullptr;
    }
    for (size_t to = size_++; to > index; --to) {
      relocate(items_[to - 1], items_ + to);
    }
    return std::construct_at(items_ + index, std::move(args)...);
  }

  void clear() { std::destroy_n(items_, std::exchange(size_, 0)); }

  // Returns whether it removed any.
  template <class Test> bool remove_if(Test test) {
    T *kept = items_;
    for (T &item : *this) {
      if (test(item)) {
        std::destroy_at(&item);
      } else if (kept++ != &item) {
        relocate(item, kept - 1);
      }
    }
    const auto size = static_cast<size_t>(kept - items_);
    return std::exchange(size_, size) != size;
  }

private:
  static void relocate(T &item, T *to) {
    std::construct_at(to, std::move(item));
    std::destroy_at(&item); // NOLINT(bugprone-use-after-move)
  }

  bool grow() {
    const size_t capacity = capacity_ * 2 + 1;
    T *larger = static_cast<T *>(std::malloc(capacity * sizeof(T)));
    if (larger == nullptr) {
      return false;
    }
    for (size_t index = 0; index < size_; ++index) {
      relocate(items_[index], larger + index);
    }
    std::free(std::exchange(items_, larger));
    capacity_ = capacity;
    return true;
  }

  T *items_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

} // namespace curfew
