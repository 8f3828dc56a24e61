// getaddrinfo and getnameinfo.
#include "preload/hook/next.h"
#include "preload/inject/calls/look_up.h"
#include "preload/inject/limits/names.h"

#include <cstring>
#include <netdb.h>

CURFEW_NEXT(getaddrinfo);
CURFEW_NEXT(getnameinfo);

namespace curfew::preload {
namespace {

struct AddressQuery : Job {
  kernel::Box<char> host;
  kernel::Box<char> service;
  std::optional<addrinfo> hints;
  addrinfo *list = nullptr;
  int status = 0;

  ~AddressQuery() {
    if (list != nullptr) {
      freeaddrinfo(list);
    }
  }

  void ask() {
    status = next_getaddrinfo(host.get(), service.get(), hints ? &*hints : nullptr, &list);
  }
};

struct NameQuery : Job {
  sockaddr_storage address{};
  socklen_t length = 0;
  int flags = 0;
  char host[NI_MAXHOST]{};
  int status = 0;

  void ask() {
    status = next_getnameinfo(reinterpret_cast<sockaddr *>(&address), length, &host[0],
                              socklen_t{sizeof host}, nullptr, socklen_t{0}, flags);
  }
};

int given_up(const LookUp &look_up) {
  return errno == ENOMEM ? EAI_MEMORY : look_up.is_hopeless() ? EAI_FAIL : EAI_AGAIN;
}

kernel::Box<AddressQuery> make_query(const char *host, const char *service, const addrinfo *hints) {
  auto query = kernel::make_box<AddressQuery>();
  if (query) {
    query->host.reset(strdup(host));
    query->service.reset(service != nullptr ? strdup(service) : nullptr);
    query->hints = hints != nullptr ? std::optional(*hints) : std::nullopt;
  }
  return query && query->host && (service == nullptr || query->service) ? std::move(query)
                                                                        : nullptr;
}

bool is_numeric(const char *host) {
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICHOST;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo *list = nullptr;
  if (next_getaddrinfo(host, nullptr, &hints, &list) != 0) {
    return false;
  }
  freeaddrinfo(list);
  return true;
}

int look_up_addresses(const char *host, const char *service, const addrinfo *hints,
                      addrinfo **list) {
  LookUp look_up("getaddrinfo", host);
  if (!look_up.is_governed()) {
    return next_getaddrinfo(host, service, hints, list);
  }
  const auto query = look_up.run(make_query(host, service, hints));
  if (!query) {
    return given_up(look_up);
  }
  if (query->status == 0) {
    *list = std::exchange(query->list, nullptr);
  }
  return query->status;
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;
using curfew::rules::Address;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int getaddrinfo(const char *host, const char *service, const addrinfo *hints,
                            addrinfo **list) {
  const bool concerned = has_rules() || may_be_in_scope() || origin_of_thread != 0;
  if (!concerned || host == nullptr ||
      (hints != nullptr && (hints->ai_flags & AI_NUMERICHOST) != 0) || is_numeric(host)) {
    return next_getaddrinfo(host, service, hints, list);
  }
  const int status = look_up_addresses(host, service, hints, list);
  if (status == 0 && tracks_sockets()) {
    for (const addrinfo *one = *list; one != nullptr; one = one->ai_next) {
      remember_name(Address::from(one->ai_addr, one->ai_addrlen).ip, host);
    }
  }
  return status;
}

CURFEW_HOOK int getnameinfo(const sockaddr *address, socklen_t length, char *host,
                            socklen_t host_room, char *service, socklen_t service_room, int flags) {
  const auto plain = [&](char *name, socklen_t room) {
    return next_getnameinfo(address, length, name, room, service, service_room, flags);
  };
  if (host == nullptr || host_room == 0 || (flags & NI_NUMERICHOST) != 0) {
    return plain(host, host_room);
  }
  const Address parsed = Address::from(address, length);
  PeerText literal;
  LookUp look_up("getnameinfo", (literal << parsed.ip).view());
  if (parsed.kind != Address::Kind::kIp || !look_up.is_governed()) {
    return plain(host, host_room);
  }
  auto query = curfew::kernel::make_box<NameQuery>();
  if (query) {
    query->length = std::min<socklen_t>(length, sizeof query->address);
    std::memcpy(&query->address, address, query->length);
    query->flags = flags;
  }
  query = look_up.run(std::move(query));
  if (!query || query->status != 0) {
    return query ? query->status : given_up(look_up);
  }
  if ((curfew::text::Writer({host, host_room}) << query->host).cut_short()) {
    return EAI_OVERFLOW;
  }
  flags &= ~NI_NAMEREQD;
  return service != nullptr && service_room != 0 ? plain(nullptr, 0) : 0;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
