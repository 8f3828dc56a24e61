#include "preload/warp/traffic.h"

#include "preload/warp/note_writer.h"
#include "preload/warp/wait.h"

#include <cstring>
#include <linux/tcp.h>
#include <sys/stat.h>

namespace curfew::warp {
namespace {

// 0 unless `fd` is a socket.
uint64_t socket_inode(int fd) {
  struct stat status {};
  return raw(SYS_fstat, fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

const Connection *add_if_tcp(int fd, uint64_t inode) {
  int protocol = 0;
  socklen_t size = sizeof protocol;
  if (raw(SYS_getsockopt, fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &size) != 0 ||
      protocol != IPPROTO_TCP) {
    return nullptr;
  }
  SocketAddress local{};
  SocketAddress remote{};
  size = sizeof local;
  // Unlike getpeername, SO_PEERNAME answers while the connection is still being made.
  if (raw(SYS_getsockname, fd, &local, &size) != 0 || size > sizeof remote ||
      raw(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERNAME, &remote, &size) != 0) {
    return nullptr;
  }
  region().has_tcp = true;
  return &region().connections.add(
      inode, {local.endpoint(), remote.endpoint(), remote.interface(), local.family()});
}

const Connection *marked(const Connection *connection) {
  if (connection != nullptr) {
    region().connections.mark_used(*connection);
  }
  return connection;
}

AioContext *find_aio_context(uint64_t context) {
  const pid_t self = raw_int(SYS_getpid);
  for (AioContext &known : region().aio_contexts) {
    if (known.process == self && known.ring == context) {
      return &known;
    }
  }
  return nullptr;
}

} // namespace

void note_connection(int fd) {
  if (const uint64_t inode = active() ? socket_inode(fd) : 0) {
    marked(add_if_tcp(fd, inode));
  }
}

const Connection *note_use(int fd) {
  const uint64_t inode = active() && region().has_tcp ? socket_inode(fd) : 0;
  if (inode == 0) {
    return nullptr;
  }
  const Connection *known = region().connections.find(inode);
  return marked(known != nullptr ? known : add_if_tcp(fd, inode));
}

void correct_socket_option(int fd, int level, int option, void *value, socklen_t size) {
  tcp_info info{};
  socklen_t known = sizeof info;
  const Connection *connection =
      level == IPPROTO_TCP && option == TCP_INFO ? note_use(fd) : nullptr;
  if (connection == nullptr || raw(SYS_getsockopt, fd, level, option, &info, &known) != 0) {
    return;
  }
  const bool held = region().clock.setting.load().is_held();
  const auto age = [&](const Connection::Count &count, uint64_t bytes, uint32_t real) -> uint32_t {
    if (count.since == 0 || count.bytes != bytes) {
      return held ? 0 : real; // the clock hasn't jumped since
    }
    const Duration virtual_age = (now() - count.since) / kMillisecond;
    return static_cast<uint32_t>(std::clamp<Duration>(virtual_age, held ? 0 : real, UINT32_MAX));
  };
  info.tcpi_last_data_recv =
      age(connection->received, info.tcpi_bytes_received, info.tcpi_last_data_recv);
  info.tcpi_last_data_sent =
      age(connection->acknowledged, info.tcpi_bytes_acked, info.tcpi_last_data_sent);
  info.tcpi_last_ack_recv =
      std::min(age(connection->acknowledged, info.tcpi_bytes_acked, info.tcpi_last_ack_recv),
               info.tcpi_last_data_recv);
  std::memcpy(value, &info, std::min(size, known));
}

void count_write() {
  if (ThreadNote *note = own_note()) {
    ++note->writes;
  }
}

void note_room(int fd, bool ran_out) {
  if (!active()) {
    return;
  }
  if (std::atomic<bool> &flag = region().ran_out_of_room(tree.process, fd); flag != ran_out) {
    flag = ran_out;
  }
  if (ran_out) {
    note_output_wait();
  }
}

void note_aio_context(uint64_t context) {
  forget_aio_context(context); // the program before an exec may have had one at this address
  for (AioContext &entry : region().aio_contexts) {
    pid_t none = 0;
    if (tree.visible && entry.process.compare_exchange_strong(none, raw_int(SYS_getpid))) {
      entry.submitted = entry.completed = 0;
      entry.ring = context;
      region().has_aio = true;
      return;
    }
  }
}

void note_aio_requests(uint64_t context, std::span<const iocb *const> requests) {
  const auto is_poll = [](const iocb *request) { return request->aio_lio_opcode == IOCB_CMD_POLL; };
  if (std::ranges::any_of(requests, is_poll)) {
    forget_aio_context(context); // a poll may never end, and the ring doesn't say which have
  } else if (AioContext *known = find_aio_context(context)) {
    known->submitted += requests.size();
  }
}

void forget_aio_context(uint64_t context) {
  if (AioContext *known = find_aio_context(context)) {
    known->release();
  }
}

} // namespace curfew::warp
