// Telling the launcher of data that the kernel may still be moving when the tree falls asleep.
#pragma once

#include "preload/warp/shim.h"

#include <linux/aio_abi.h>
#include <sys/socket.h>

namespace curfew::warp {

// Call this for a descriptor that has just been connected, accepted or inherited.
void note_connection(int fd);

// Marks `fd` as used if it is a TCP connection, and returns that.
const Connection *note_use(int fd);

// Call this after a getsockopt has succeeded. It turns the ages in TCP_INFO into virtual ones.
void correct_socket_option(int fd, int level, int option, void *value, socklen_t size);

// The kernel counts each thread's write, writev and sendfile calls. The shim counts those that it
// sees, so that the launcher can tell when there were others, such as stdio's.
void count_write();

// Call this when the tree may begin to wait in an epoll for room to write.
inline void note_output_wait() {
  if (active()) {
    ++region().output_waits;
  }
}

// Call this after a write, with whether it was cut short for lack of room.
void note_room(int fd, bool ran_out);

// Call these after io_setup, io_submit and io_destroy have succeeded.
void note_aio_context(uint64_t context);
void note_aio_requests(uint64_t context, std::span<const iocb *const> requests);
void forget_aio_context(uint64_t context);

} // namespace curfew::warp
