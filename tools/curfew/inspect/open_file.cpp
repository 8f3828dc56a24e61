#include "open_file.h"

#include "kernel/pidfd.h"
#include "output/escape.h"
#include "process/procfs.h"

#include <algorithm>
#include <arpa/inet.h>
#include <climits>
#include <cstring>
#include <netinet/tcp.h>
#include <sys/un.h>

namespace curfew::command {
namespace {

using process::skip_fields;
using process::take_number;

constexpr std::string_view kSocketPrefix = "socket:[";

std::string_view read_link(int task, int fd, char (&buffer)[PATH_MAX]) {
  const ssize_t size = readlinkat(task, process::ProcPath("fd/", fd).c_str(), buffer, PATH_MAX);
  return {buffer, static_cast<size_t>(std::max<ssize_t>(size, 0))};
}

// The kernel prints an address as 32-bit words in hex, then a colon and the port.
void put_endpoint(FILE *out, std::string_view field) {
  constexpr size_t kDigitsInWord = 8;
  uint32_t words[4] = {};
  size_t count = 0;
  for (; count < std::size(words) && field.size() > kDigitsInWord && field[0] != ':'; ++count) {
    std::string_view digits(field.data(), kDigitsInWord);
    words[count] = static_cast<uint32_t>(take_number(digits, 16));
    field.remove_prefix(kDigitsInWord);
  }
  field.remove_prefix(std::min<size_t>(1, field.size()));
  char address[INET6_ADDRSTRLEN] = "";
  inet_ntop(count == 1 ? AF_INET : AF_INET6, words, address, sizeof address);
  std::fprintf(out, count == 1 ? "%s:%u" : "[%s]:%u", address,
               static_cast<unsigned>(take_number(field, 16)));
}

// A line of the table is: slot local remote state, five more fields, inode.
bool put_internet_socket(FILE *out, int task, const char *table, uint64_t inode) {
  const auto file = process::open_at(task, process::ProcPath("net/", table).c_str());
  bool found = false;
  process::for_each_piece(file.get(), '\n', [&](std::string_view local) {
    skip_fields(local, local.starts_with(' ') ? 2 : 1);
    std::string_view remote = local;
    skip_fields(remote, 1);
    std::string_view rest = remote;
    skip_fields(rest, 1);
    const uint64_t state = take_number(rest, 16);
    skip_fields(rest, 6);
    if (found || take_number(rest) != inode) {
      return;
    }
    found = true;
    const bool has_peer = state != TCP_LISTEN && state != TCP_CLOSE;
    std::fprintf(out, "%.3s %s", table, has_peer ? "" : "listening on ");
    put_endpoint(out, local);
    if (has_peer) {
      std::fputs(state == TCP_SYN_SENT ? " connecting to " : " -> ", out);
      put_endpoint(out, remote);
    }
  });
  return found;
}

// Returns false, having written nothing, if the socket has no name.
bool put_unix_name(FILE *out, const char *lead, sockaddr_un address, socklen_t length) {
  constexpr size_t kStart = offsetof(sockaddr_un, sun_path);
  if (length <= kStart) {
    return false;
  }
  size_t size = std::min(length - kStart, sizeof address.sun_path);
  if (address.sun_path[0] == '\0') {
    address.sun_path[0] = '@';
  } else {
    size = strnlen(address.sun_path, size);
  }
  std::fputs(lead, out);
  put_word(out, {address.sun_path, size});
  return true;
}

// No table in /proc has the peer of a Unix socket, so this borrows the socket and asks it.
bool put_unix_socket(FILE *out, pid_t pid, int fd) {
  const int borrowed = kernel::sys_int(SYS_pidfd_getfd, kernel::open_pidfd(pid)->get(), fd, 0);
  const kernel::UniqueFd socket(std::max(borrowed, -1));
  sockaddr_un own{};
  socklen_t own_length = sizeof own;
  if (getsockname(socket.get(), reinterpret_cast<sockaddr *>(&own), &own_length) != 0 ||
      own.sun_family != AF_UNIX) {
    return false;
  }
  std::fputs("unix socket", out);
  put_unix_name(out, " ", own, own_length);
  sockaddr_un peer{};
  socklen_t length = sizeof peer;
  if (getpeername(socket.get(), reinterpret_cast<sockaddr *>(&peer), &length) == 0) {
    const bool named = put_unix_name(out, " -> ", peer, length);
    ucred maker{};
    length = sizeof maker;
    if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &maker, &length) == 0 && maker.pid > 0) {
      std::fprintf(out, named ? " of process %d" : " -> process %d", maker.pid);
    }
  }
  return true;
}

bool put_socket(FILE *out, pid_t pid, int task, int fd, uint64_t inode) {
  constexpr const char *kTables[] = {"tcp", "tcp6", "udp", "udp6"};
  return put_unix_socket(out, pid, fd) || std::ranges::any_of(kTables, [&](const char *table) {
           return put_internet_socket(out, task, table, inode);
         });
}

} // namespace

void put_open_file(FILE *out, pid_t pid, int task, int fd) {
  char buffer[PATH_MAX];
  const std::string_view target = read_link(task, fd, buffer);
  if (target.starts_with(kSocketPrefix)) {
    std::string_view inode = target;
    inode.remove_prefix(kSocketPrefix.size());
    if (put_socket(out, pid, task, fd, take_number(inode))) {
      return;
    }
  }
  // Names such as pipe:[1234] are the kernel's own, and need no quoting.
  if (target.starts_with("pipe:[") || target.starts_with(kSocketPrefix)) {
    std::fwrite(target.data(), 1, target.size(), out);
  } else {
    put_word(out, target.empty() ? "unknown" : target);
  }
}

bool is_socket(int task, int fd) {
  char buffer[PATH_MAX];
  return read_link(task, fd, buffer).starts_with(kSocketPrefix);
}

} // namespace curfew::command
