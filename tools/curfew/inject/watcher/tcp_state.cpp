#include "tcp_state.h"

#include "kernel/syscall.h"
#include "preload/inject/socket.h"

#include <arpa/inet.h>
#include <cstring>
#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <linux/tcp.h>
#include <sys/ioctl.h>

namespace curfew::inject {
namespace {

// The kernel's numbers, which libc has only in a header that clashes with the full tcp_info.
enum : uint8_t {
  kEstablished = 1,
  kSynSent,
  kSynReceived,
  kFinWait1,
  kFinWait2,
  kTimeWait,
  kClosed,
  kCloseWait,
  kLastAck,
  kListening,
};

rules::Address to_address(uint8_t family, const void *ip, uint16_t port) {
  rules::Address address{
      .kind = rules::Address::Kind::kIp, .port = ntohs(port), .ip = rules::Ip::from_v4(ip)};
  if (family == AF_INET6) {
    std::memcpy(address.ip.bytes.data(), ip, address.ip.bytes.size());
  }
  return address;
}

TcpState::Phase phase_of(uint8_t state, uint64_t undelivered) {
  switch (state) {
  case kListening:
    return TcpState::Phase::kListening;
  case kSynSent:
    return TcpState::Phase::kConnecting;
  case kEstablished:
  case kSynReceived:
  case kFinWait1:
  case kFinWait2:
    return TcpState::Phase::kOpen;
  case kClosed:
  case kTimeWait:
    return TcpState::Phase::kUnconnected;
  default:
    return undelivered != 0 ? TcpState::Phase::kOpen : TcpState::Phase::kFinished;
  }
}

// `state` has its queues already.
void fill(TcpState &state, const tcp_info &info) {
  state.phase = phase_of(info.tcpi_state, state.undelivered);
  state.received = info.tcpi_bytes_received;
  state.delivered = info.tcpi_bytes_acked;
  state.segments_sent = info.tcpi_data_segs_out;
  state.segments_received = info.tcpi_data_segs_in;
  state.largest_segment = info.tcpi_snd_mss;
  state.last_sent = info.tcpi_last_data_sent * time::kMillisecond;
  state.last_received = info.tcpi_last_data_recv * time::kMillisecond;
  state.last_acknowledged = info.tcpi_last_ack_recv * time::kMillisecond;
  // The SYN counts as a byte that was delivered, but only at the end that connected. A FIN does at
  // either end.
  const bool has_fin = info.tcpi_state == kFinWait2;
  const uint64_t data = info.tcpi_bytes_sent - info.tcpi_bytes_retrans + info.tcpi_notsent_bytes;
  const uint64_t syns = state.written() - data - (has_fin ? 1 : 0);
  if (info.tcpi_state == kSynSent) {
    state.accepted = false;
  } else if (syns <= 1 &&
             (has_fin || info.tcpi_state == kEstablished || info.tcpi_state == kCloseWait)) {
    state.accepted = syns == 0;
  }
}

TcpState parse(nlmsghdr &header) {
  auto &message = *static_cast<inet_diag_msg *>(NLMSG_DATA(&header));
  TcpState state;
  state.inode = message.idiag_inode;
  state.id = {message.idiag_family, message.id};
  state.unread = message.idiag_rqueue;
  state.undelivered = message.idiag_wqueue;
  int left = static_cast<int>(header.nlmsg_len - NLMSG_LENGTH(sizeof message));
  for (auto *part = reinterpret_cast<rtattr *>(&message + 1); RTA_OK(part, left);
       part = RTA_NEXT(part, left)) {
    if (part->rta_type == INET_DIAG_INFO) {
      tcp_info info{};
      std::memcpy(&info, RTA_DATA(part), std::min<size_t>(RTA_PAYLOAD(part), sizeof info));
      fill(state, info);
    }
  }
  return state;
}

void store(const rules::Address &address, void *ip, uint16_t &port) {
  std::memcpy(ip, address.ip.bytes.data(), address.ip.bytes.size());
  port = htons(address.port);
}

} // namespace

rules::Address SocketId::own() const {
  return to_address(family, ends.idiag_src, ends.idiag_sport);
}
rules::Address SocketId::peer() const {
  return to_address(family, ends.idiag_dst, ends.idiag_dport);
}

bool SocketId::operator==(const SocketId &other) const {
  return family == other.family && std::memcmp(&ends, &other.ends, sizeof ends) == 0;
}

// Asks about every socket in `states`, or with none about that one. Returns 0 or -errno.
template <class Visit> int TcpTable::ask(const SocketId &id, uint32_t states, Visit visit) {
  const bool all = states != 0;
  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } request{};
  request.header.nlmsg_len = sizeof request;
  request.header.nlmsg_type = SOCK_DIAG_BY_FAMILY;
  request.header.nlmsg_flags = NLM_F_REQUEST | (all ? NLM_F_DUMP : 0);
  request.header.nlmsg_seq = ++sequence_;
  request.body.sdiag_family = id.family;
  request.body.sdiag_protocol = IPPROTO_TCP;
  request.body.idiag_ext = 1U << (INET_DIAG_INFO - 1);
  request.body.idiag_states = states;
  request.body.id = id.ends;
  long size = kernel::sys(SYS_write, netlink_.get(), &request, sizeof request);
  alignas(nlmsghdr) static constinit std::array<char, size_t{32} * 1024> buffer{};
  while (size > 0) {
    size = kernel::sys(SYS_recvfrom, netlink_.get(), buffer.data(), buffer.size(),
                       int{MSG_DONTWAIT}, nullptr, nullptr);
    for (long at = 0; at < size;) {
      auto &header = *reinterpret_cast<nlmsghdr *>(buffer.data() + at);
      at += NLMSG_ALIGN(header.nlmsg_len);
      if (header.nlmsg_seq != sequence_) {
        continue;
      }
      if (header.nlmsg_type != SOCK_DIAG_BY_FAMILY) {
        return *static_cast<int *>(NLMSG_DATA(&header)); // the end, or an error
      }
      visit(parse(header));
      if (!all) {
        return 0;
      }
    }
  }
  return static_cast<int>(size);
}

TcpTable::TcpTable() : netlink_(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_SOCK_DIAG)) {
  // A kernel without the module answers a question about one socket as if that had gone.
  if (ask({.family = AF_INET}, 1U << kListening, [](const TcpState & /*state*/) {}) != 0) {
    netlink_.reset();
  }
}

List<TcpState> TcpTable::list() {
  List<TcpState> all;
  for (const uint8_t family : std::array<uint8_t, 2>{AF_INET, AF_INET6}) {
    ask({.family = family}, ~(1U << kTimeWait | 1U << kClosed),
        [&](const TcpState &state) { all.insert(all.end(), state); });
  }
  return all;
}

std::optional<TcpState> TcpTable::find(const SocketId &id) {
  std::optional<TcpState> found;
  ask(id, 0, [&](const TcpState &state) { found = state; });
  return found;
}

std::optional<TcpState> state_of(int fd) {
  tcp_info info{};
  socklen_t size = sizeof info;
  if (preload::socket_option(fd, SO_PROTOCOL) != IPPROTO_TCP ||
      getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0) {
    return std::nullopt;
  }
  TcpState state;
  state.inode = preload::identify_socket(fd).inode;
  state.id.family = AF_INET6;
  store(*preload::own_address(fd), state.id.ends.idiag_src, state.id.ends.idiag_sport);
  store(*preload::peer_address(fd), state.id.ends.idiag_dst, state.id.ends.idiag_dport);
  state.unread = preload::queued_bytes(fd, SIOCINQ);
  state.undelivered = preload::queued_bytes(fd, SIOCOUTQ);
  fill(state, info);
  return state;
}

} // namespace curfew::inject
