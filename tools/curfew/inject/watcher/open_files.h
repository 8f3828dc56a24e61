// A process's sockets, and which of them it is waiting on, at one moment. They stay true until
// the process next runs.
#pragma once

#include "launch/list.h"

#include <cstdint>
#include <optional>
#include <sys/types.h>

namespace curfew::inject {

struct Waiting {
  bool to_read = false;
  bool to_write = false;
  bool in_call = false; // a thread is in a call that names the socket, not just an event loop
  bool asleep = false;  // in such a call, or in the event loop's wait
  bool by_ring = false;

  Waiting &operator|=(const Waiting &other);
};

class OpenFiles {
public:
  struct Socket {
    int fd = -1;
    uint64_t inode = 0;
    Waiting waiting; // once find_waits has been called
  };

  explicit OpenFiles(pid_t pid);

  // 0, or why they couldn't be read.
  int error() const { return error_; }
  const List<Socket> &sockets() const { return sockets_; }
  void find_waits();
  // Whether no thread of the process has run since they were read.
  bool is_current() const;

private:
  void note(uint64_t fd, bool to_read, bool to_write);
  Socket *find(uint64_t fd) const;
  void read_thread(const char *thread);
  void read_poll(uint64_t address, uint64_t count);
  void read_select(uint64_t count, uint64_t readers, uint64_t writers);
  void read_epoll(int epoll);
  void read_ring(int ring);
  bool read_memory(uint64_t address, void *into, size_t size) const;

  pid_t pid_;
  std::optional<int64_t> time_used_; // before anything was read
  int error_ = 0;
  List<Socket> sockets_; // by fd
  List<int> epolls_;
  List<int> rings_;
  bool knows_waits_ = false;
  bool in_epoll_ = false;
  bool in_ring_ = false;
};

// The inode of the socket that a link in /proc/PID/fd leads to, or 0.
uint64_t socket_at(pid_t pid, int fd);

} // namespace curfew::inject
