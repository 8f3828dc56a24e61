// A growing array that needs only libc.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <utility>

namespace curfew::warp {

// Elements are moved as bytes, so they must not point into themselves.
template <class T> class List {
public:
  List() = default;
  ~List() {
    std::destroy(begin(), end());
    std::free(items_);
  }
  List(const List &) = delete;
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
    std::memmove(static_cast<void *>(items_ + index + 1), items_ + index,
                 (size_++ - index) * sizeof(T));
    return std::construct_at(items_ + index, args...);
  }

  // Returns whether it removed any.
  template <class Test> bool remove_if(Test test) {
    T *kept = items_;
    for (T &item : *this) {
      if (test(item)) {
        std::destroy_at(&item);
      } else if (kept++ != &item) {
        std::memcpy(static_cast<void *>(kept - 1), &item, sizeof(T));
      }
    }
    const auto size = static_cast<size_t>(kept - items_);
    return std::exchange(size_, size) != size;
  }

private:
  bool grow() {
    const size_t capacity = capacity_ * 2 + 1;
    void *larger = std::realloc(static_cast<void *>(items_), capacity * sizeof(T));
    if (larger != nullptr) {
      items_ = static_cast<T *>(larger);
      capacity_ = capacity;
    }
    return larger != nullptr;
  }

  T *items_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

} // namespace curfew::warp
