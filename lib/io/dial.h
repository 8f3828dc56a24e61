// Connecting to the first of several addresses that answers, as RFC 8305 sections 4 and 5 describe.
#pragma once

#include <curfew/net.h>

namespace curfew::io {

// These return what curfew_connect_any and curfew_connect_host do, for checked options.
int dial(const addrinfo *addresses, const curfew_connect_opts &options);
int dial(const char *host, const char *port, const curfew_connect_opts &options);

} // namespace curfew::io
