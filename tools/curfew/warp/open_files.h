// Which files the tree has open.
#pragma once

#include "proc.h"

#include <sys/stat.h>

namespace curfew::warp {

class Tree;

// The far end of something that the tree writes to.
struct FarEnd {
  enum class Kind { kPipe, kSocket, kTerminal };

  bool operator==(const FarEnd &) const = default;

  Kind kind;
  uint64_t number; // an inode, or the index of a pseudo-terminal
};

class OpenFiles {
public:
  explicit OpenFiles(const Tree &tree) : tree_(tree) {}

  // Whether a process in the tree has the reading end of the pipe, the socket, or the master of the
  // terminal. One whose descriptors can't be read is taken not to.
  bool tree_holds(FarEnd end);

private:
  struct Holder {
    ThreadId owner;
    int fd;
  };

  const Tree &tree_;
  std::array<Holder, 509> last_found_{}; // by number, modulo the size
};

// Follows a descriptor of the tree. It asks nothing of a remote file system.
bool status_of_descriptor(ThreadId owner, int fd, struct statx &status);

// Copies descriptors out of the tree, with one pidfd for each run of them from the same process.
class DescriptorCopier {
public:
  // Empty where pidfd_getfd is refused. The copy keeps the file open, so drop it at once.
  kernel::UniqueFd copy(pid_t process, int fd);

private:
  pid_t process_ = 0;
  kernel::UniqueFd pidfd_;
};

// Waits for the kernel to pass on what has been written to the tree's pseudo-terminals, which wakes
// their readers. It does nothing where pidfd_getfd is refused. Returns whether the tree has any.
bool deliver_terminal_input(const Tree &tree);

} // namespace curfew::warp
