/* Stands in for SystemTap's header where that isn't installed. The library then has no probes. */
#pragma once

#define STAP_PROBE3(provider, name, a, b, c) ((void)(a), (void)(b), (void)(c))
#define STAP_PROBE5(provider, name, a, b, c, d, e)                                                 \
  ((void)(a), (void)(b), (void)(c), (void)(d), (void)(e))
