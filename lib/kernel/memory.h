// Heap memory that comes from libc alone and reports failure by being empty.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>
#include <span>
#include <type_traits>

namespace curfew::kernel {

struct Destroy {
  template <class T> void operator()(T *object) const {
    std::destroy_at(object);
    std::free(object);
  }
};

template <class T> using Box = std::unique_ptr<T, Destroy>;

template <class T, class... Args> Box<T> make_box(Args &&...args) {
  void *memory = std::aligned_alloc(alignof(T), sizeof(T));
  return Box<T>(memory == nullptr ? nullptr : ::new (memory) T(std::forward<Args>(args)...));
}

// A zeroed array whose length is known at run time; it allocates only past `Inline` elements.
template <class T, size_t Inline> class SmallArray {
  static_assert(std::is_trivially_copyable_v<T>);

public:
  explicit SmallArray(size_t count)
      : heap_(count > Inline ? static_cast<T *>(std::calloc(count, sizeof(T))) : nullptr),
        count_(count) {}

  explicit operator bool() const { return count_ <= Inline || heap_ != nullptr; }
  std::span<T> span() { return {heap_ ? heap_.get() : local_, count_}; }

private:
  T local_[Inline]{};
  Box<T> heap_;
  size_t count_;
};

} // namespace curfew::kernel
