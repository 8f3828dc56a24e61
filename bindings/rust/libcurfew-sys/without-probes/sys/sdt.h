/* Stands in for SystemTap's header where that isn't installed. The library then has no probes. */
#pragma once

#define STAP_PROBE3(...) ((void)0)
#define STAP_PROBE5(...) ((void)0)
