#include "io/resolver_settings.h"

#include <algorithm>
#include <cstring>
#include <netdb.h>

namespace curfew::io {
namespace {

// Any look-up makes libc read resolv.conf again if it has changed, unless the program has made
// settings of its own. One of a number does nothing else.
void refresh_resolver() {
  hostent entry{};
  hostent *found = nullptr;
  char room[256];
  int error = 0;
  gethostbyname_r("127.0.0.1", &entry, room, sizeof room, &found, &error);
}

} // namespace

ResolverSettings::ResolverSettings() {
  if (locale_t own = uselocale(nullptr); own != LC_GLOBAL_LOCALE) {
    locale_ = duplocale(own);
  }
  if ((_res.options & RES_INIT) == 0) {
    return;
  }
  refresh_resolver();
  state_ = _res;
  size_t used = 0;
  for (char *const *name = state_.dnsrch; *name != nullptr; ++name) {
    const size_t size = std::strlen(*name) + 1;
    if (used + size < sizeof search_list_) {
      std::memcpy(search_list_ + used, *name, size);
      used += size;
    }
  }
}

ResolverSettings::~ResolverSettings() {
  if (locale_ != nullptr) {
    freelocale(locale_);
  }
}

// libc keeps IPv6 servers elsewhere, and has read the same ones for this thread.
void ResolverSettings::adopt() const {
  if (locale_ != nullptr) {
    uselocale(locale_);
  }
  if ((state_.options & RES_INIT) == 0 || res_init() != 0) {
    return;
  }
  _res.options = state_.options;
  _res.retrans = state_.retrans;
  _res.retry = state_.retry;
  _res.ndots = state_.ndots;
  _res.nscount = state_.nscount;
  std::copy_n(state_.nsaddr_list, MAXNS, _res.nsaddr_list);
  std::copy_n(search_list_, sizeof search_list_, _res.defdname);
  char **next = _res.dnsrch;
  for (char *name = _res.defdname; *name != '\0'; name += std::strlen(name) + 1) {
    *next++ = name;
  }
  *next = nullptr;
}

} // namespace curfew::io
