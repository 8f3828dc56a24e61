#include "preload/inject/calls/resolver.h"

#include "preload/text/text.h"

#include <algorithm>
#include <cstdlib>
#include <netdb.h>

namespace curfew::preload {

// NOLINTBEGIN(cppcoreguidelines-pro-type-union-access): libc's struct has unions

void ResolverSettings::take() {
  // Any look-up, even of an address, first sets them up, and reads a resolv.conf that has changed.
  hostent entry{};
  hostent *found = nullptr;
  std::array<char, 128> room{};
  int error = 0;
  gethostbyname2_r("0.0.0.0", AF_INET, &entry, room.data(), room.size(), &found, &error);

  state_ = _res;
  state_.nscount = std::clamp(state_.nscount, 0, MAXNS);
  for (size_t i = 0; i < static_cast<size_t>(state_.nscount); ++i) {
    if (state_.nsaddr_list[i].sin_family == 0 && state_._u._ext.nsaddrs[i] != nullptr) {
      servers_[i] = *state_._u._ext.nsaddrs[i];
    }
  }
  for (size_t i = 0; i < domains_.size() && state_.dnsrch[i] != nullptr; ++i) {
    text::Writer(domains_[i]) << state_.dnsrch[i];
    state_.dnsrch[i] = domains_[i].data();
  }
}

void ResolverSettings::give() {
  if ((state_.options & RES_INIT) == 0 || res_init() != 0) {
    return;
  }
  struct __res_state &own = _res;
  own.retrans = state_.retrans;
  own.retry = state_.retry;
  own.options = state_.options;
  own.nscount = state_.nscount;
  own.ndots = state_.ndots;
  own.nsort = state_.nsort;
  std::ranges::copy(state_.nsaddr_list, own.nsaddr_list);
  std::ranges::copy(state_.defdname, own.defdname);
  std::ranges::copy(state_.dnsrch, own.dnsrch);
  std::ranges::copy(state_.sort_list, own.sort_list);
  for (size_t i = 0; i < servers_.size(); ++i) {
    // libc frees these when the thread ends.
    sockaddr_in6 *&server = own._u._ext.nsaddrs[i];
    if (servers_[i].sin6_family != 0 && server == nullptr) {
      server = static_cast<sockaddr_in6 *>(std::malloc(sizeof *server));
    }
    if (servers_[i].sin6_family != 0 && server != nullptr) {
      *server = servers_[i];
    }
  }
}

// NOLINTEND(cppcoreguidelines-pro-type-union-access)

} // namespace curfew::preload
