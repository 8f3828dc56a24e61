// A call of syscall(2), on its way to the code that handles its kind.
#pragma once

#include "preload/warp/raw.h"

#include <array>
#include <optional>

namespace curfew::warp {

struct Call {
  // Makes the call. Returns a value or -errno.
  long operator()() const;

  int integer(size_t index) const { return static_cast<int>(args[index]); }
  size_t size(size_t index) const { return static_cast<size_t>(args[index]); }
  template <class T> T *pointer(size_t index) const { return reinterpret_cast<T *>(args[index]); }
  timespec *time(size_t index) const { return pointer<timespec>(index); }

  // Gives a function that makes this call with another value for one argument.
  auto replacing(size_t index) const {
    return [this, index](auto value) {
      Call changed = *this;
      changed.args[index] = kernel::as_register(value);
      return changed();
    };
  }

  long number;
  std::array<long, 6> args;
};

// Nothing if the call isn't of the kind that was tried, or isn't the shim's to handle.
using Handled = std::optional<long>;

Handled on_descriptors(const Call &call);
Handled on_files(const Call &call);

} // namespace curfew::warp
