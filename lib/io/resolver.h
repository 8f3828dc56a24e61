// getaddrinfo under a scope.
#pragma once

#include "kernel/result.h"

#include <memory>
#include <netdb.h>

namespace curfew::io {

struct FreeAddresses {
  void operator()(addrinfo *list) const { freeaddrinfo(list); }
};
using Addresses = std::unique_ptr<addrinfo, FreeAddresses>;

// Fails as curfew_getaddrinfo does, and sets `gai_error` likewise.
kernel::Result<Addresses> resolve(const char *host, const char *service, const addrinfo *hints,
                                  int &gai_error);

} // namespace curfew::io
