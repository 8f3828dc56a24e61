#include "diagnostics.h"

#include "kernel/fd.h"
#include "preload/text/messages.h"

#include <cstring>
#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/unix_diag.h>
#include <netinet/in.h>

namespace curfew::warp {
namespace {

int diagnostics_socket() {
  static constinit int fd = -1;
  static constinit bool warned = false;
  if (fd < 0 && (fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG)) < 0 &&
      !std::exchange(warned, true)) {
    launch::complain("warning: can't watch sockets, so the clock may jump while data is on its "
                     "way; --settle 250ms prevents that: ",
                     std::strerror(errno));
  }
  return fd;
}

// Fills in `reply`, and `part` with its attribute of type `kind`. False if there is no such socket.
template <class Question, class Reply, class Part>
bool ask(const Question &question, Reply &reply, unsigned short kind, Part &part) {
  const struct {
    nlmsghdr header;
    Question body;
  } request{{sizeof request, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0}, question};
  alignas(nlmsghdr) char bytes[2048];
  auto *message = reinterpret_cast<nlmsghdr *>(bytes);
  const int fd = diagnostics_socket();
  // The kernel answers within the send.
  const long size =
      send(fd, &request, sizeof request, 0) > 0 ? recv(fd, bytes, sizeof bytes, MSG_DONTWAIT) : 0;
  if (!NLMSG_OK(message, size) || message->nlmsg_type != SOCK_DIAG_BY_FAMILY) {
    return false;
  }
  std::memcpy(&reply, NLMSG_DATA(message), sizeof reply);
  auto left = static_cast<long>(message->nlmsg_len - NLMSG_LENGTH(sizeof reply));
  for (auto *found = reinterpret_cast<rtattr *>(bytes + NLMSG_SPACE(sizeof reply));
       RTA_OK(found, left); found = RTA_NEXT(found, left)) {
    if (found->rta_type == kind) {
      std::memcpy(&part, RTA_DATA(found), std::min<size_t>(RTA_PAYLOAD(found), sizeof part));
    }
  }
  return true;
}

} // namespace

std::optional<TcpSocket> find_tcp_socket(const Route &route) {
  inet_diag_req_v2 question{route.family, IPPROTO_TCP, 1 << (INET_DIAG_INFO - 1), 0, ~0U, {}};
  question.id.idiag_sport = route.local.port;
  question.id.idiag_dport = route.remote.port;
  std::ranges::copy(route.local.address, question.id.idiag_src);
  std::ranges::copy(route.remote.address, question.id.idiag_dst);
  question.id.idiag_if = route.interface;
  std::ranges::fill(question.id.idiag_cookie, INET_DIAG_NOCOOKIE);
  inet_diag_msg reply{};
  tcp_info info{};
  if (!ask(question, reply, INET_DIAG_INFO, info)) {
    return std::nullopt;
  }
  return TcpSocket{reply.idiag_state, reply.idiag_inode, reply.idiag_rqueue, reply.idiag_wqueue,
                   info};
}

uint64_t unix_peer_of(uint64_t inode) {
  unix_diag_req question{AF_UNIX, 0, 0, ~0U, static_cast<uint32_t>(inode), UDIAG_SHOW_PEER, {}};
  std::ranges::fill(question.udiag_cookie, INET_DIAG_NOCOOKIE);
  unix_diag_msg reply{};
  uint32_t peer = 0;
  ask(question, reply, UNIX_DIAG_PEER, peer);
  return peer;
}

} // namespace curfew::warp
