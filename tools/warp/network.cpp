#include "network.h"

#include "kernel/fd.h"
#include "preload/launch/messages.h"
#include "tree.h"

#include <cstring>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <utility>

namespace curfew::warp {
namespace {

// The kernel's TCP states in which data can be sent: established, close-wait, and those that follow
// a shutdown.
constexpr uint32_t kSendingStates = 1U << 1 | 1U << 4 | 1U << 8 | 1U << 9 | 1U << 11;

struct Inodes {
  std::array<uint32_t, 1024> values{};
  size_t count = 0;
};

tcp_info info_in(nlmsghdr *message) {
  auto *socket = static_cast<inet_diag_msg *>(NLMSG_DATA(message));
  auto left = static_cast<long>(message->nlmsg_len - NLMSG_LENGTH(sizeof *socket));
  tcp_info info{};
  for (auto *part = reinterpret_cast<rtattr *>(socket + 1); RTA_OK(part, left);
       part = RTA_NEXT(part, left)) {
    if (part->rta_type == INET_DIAG_INFO) {
      std::memcpy(&info, RTA_DATA(part), std::min<size_t>(RTA_PAYLOAD(part), sizeof info));
    }
  }
  return info;
}

// With nothing unacknowledged the peer's window is full, and only the peer can open it. A peer that
// needs a retransmission may never answer.
bool is_held_back(const tcp_info &info) {
  return info.tcpi_notsent_bytes > 0 && info.tcpi_unacked > 0 && info.tcpi_retransmits == 0;
}

void note_traffic(Region &region, uint32_t inode, const tcp_info &info) {
  TcpHistory &history = region.sockets[inode % region.sockets.size()];
  const auto note = [&](TcpHistory::Count &count, uint64_t bytes) {
    if (history.inode != inode || count.bytes != bytes) {
      count.since = region.clock.now();
      count.bytes = bytes;
    }
  };
  note(history.received, info.tcpi_bytes_received);
  note(history.acknowledged, info.tcpi_bytes_acked);
  history.inode = inode;
}

// Calls `visit(uint32_t inode, const tcp_info &)` for the sockets of the whole network namespace.
template <class Visit> void for_each_socket(int diagnostics, uint8_t family, Visit visit) {
  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } request{};
  request.header = {sizeof request, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST | NLM_F_DUMP, 0, 0};
  request.body = {family, IPPROTO_TCP, 1 << (INET_DIAG_INFO - 1), 0, kSendingStates, {}};
  if (send(diagnostics, &request, sizeof request, 0) < 0) {
    return;
  }
  alignas(nlmsghdr) static char reply[32768];
  for (long size = 0; (size = recv(diagnostics, reply, sizeof reply, 0)) > 0;) {
    for (auto *message = reinterpret_cast<nlmsghdr *>(reply); NLMSG_OK(message, size);
         message = NLMSG_NEXT(message, size)) {
      if (message->nlmsg_type != SOCK_DIAG_BY_FAMILY) {
        return;
      }
      visit(static_cast<inet_diag_msg *>(NLMSG_DATA(message))->idiag_inode, info_in(message));
    }
  }
}

} // namespace

bool tcp_data_is_on_its_way(Region &region) {
  const kernel::UniqueFd diagnostics(
      socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  if (static constinit bool warned = false; !diagnostics && !std::exchange(warned, true)) {
    launch::complain("warning: can't watch TCP, so the clock may jump while data is on its way; "
                     "--settle 250ms prevents that: ",
                     std::strerror(errno));
  }
  Inodes found;
  const auto visit = [&](uint32_t inode, const tcp_info &info) {
    note_traffic(region, inode, info);
    if (is_held_back(info) && found.count < found.values.size()) {
      found.values[found.count++] = inode;
    }
  };
  for_each_socket(diagnostics.get(), AF_INET, visit);
  for_each_socket(diagnostics.get(), AF_INET6, visit);
  return found.count > 0 && tree_holds_socket({found.values.data(), found.count});
}

} // namespace curfew::warp
