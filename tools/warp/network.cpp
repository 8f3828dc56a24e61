#include "network.h"

#include "kernel/fd.h"
#include "tree.h"

#include <cstring>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/tcp.h>
#include <netinet/in.h>

namespace curfew::warp {
namespace {

// The kernel's TCP states in which data can be sent: established, close-wait, and those that follow
// a shutdown.
constexpr uint32_t kSendingStates = 1U << 1 | 1U << 4 | 1U << 8 | 1U << 9 | 1U << 11;

struct Inodes {
  std::array<uint32_t, 1024> values{};
  size_t count = 0;
};

bool is_held_back(nlmsghdr *message) {
  auto *socket = static_cast<inet_diag_msg *>(NLMSG_DATA(message));
  auto left = static_cast<long>(message->nlmsg_len - NLMSG_LENGTH(sizeof *socket));
  for (auto *part = reinterpret_cast<rtattr *>(socket + 1); RTA_OK(part, left);
       part = RTA_NEXT(part, left)) {
    if (part->rta_type == INET_DIAG_INFO) {
      tcp_info info{};
      std::memcpy(&info, RTA_DATA(part), std::min<size_t>(RTA_PAYLOAD(part), sizeof info));
      // With nothing unacknowledged the peer's window is full, and only the peer can open it. A
      // peer that needs a retransmission may never answer.
      return info.tcpi_notsent_bytes > 0 && info.tcpi_unacked > 0 && info.tcpi_retransmits == 0;
    }
  }
  return false;
}

void list_held_back(int diagnostics, uint8_t family, Inodes &found) {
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
      if (is_held_back(message) && found.count < found.values.size()) {
        found.values[found.count++] =
            static_cast<inet_diag_msg *>(NLMSG_DATA(message))->idiag_inode;
      }
    }
  }
}

} // namespace

bool tcp_data_is_on_its_way() {
  const kernel::UniqueFd diagnostics(
      socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  Inodes found;
  list_held_back(diagnostics.get(), AF_INET, found);
  list_held_back(diagnostics.get(), AF_INET6, found);
  return found.count > 0 && tree_holds_socket({found.values.data(), found.count});
}

} // namespace curfew::warp
