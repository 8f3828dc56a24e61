// Finding the copies of libcurfew in another process, by the notes in its memory.
#pragma once

#include "core/layout.h"
#include "kernel/fd.h"
#include "process/keeper/pids.h"

#include <unistd.h>

namespace curfew::command {

// Another process's memory. Nothing in it is trusted, and any of it may change or go at any time.
class Memory {
public:
  explicit Memory(kernel::UniqueFd file) : file_(std::move(file)) {}

  bool read(uint64_t address, void *into, size_t size) const {
    return pread(file_.get(), into, size, static_cast<off_t>(address)) ==
           static_cast<ssize_t>(size);
  }
  // Zero if it can't be read.
  template <class T> T at(uint64_t address) const {
    T value{};
    return read(address, &value, sizeof value) ? value : T{};
  }

private:
  kernel::UniqueFd file_;
};

inline constexpr uint32_t kLargestNode = 4096;

struct Layouts {
  process::keeper::List<core::Layout> known; // in each, every field lies within the node
  bool unknown = false; // a copy is of another version, is damaged, or is too old to have a note
  bool warped = false;  // a shim gives the process a clock of its own
};

// `maps` is the process's open file of that name.
void find_layouts(int maps, const Memory &memory, Layouts &found);

} // namespace curfew::command
