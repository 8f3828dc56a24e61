// Carrying a thread's resolver settings, `_res`, to the thread that makes its look-up.
#pragma once

#include <array>
#include <resolv.h>

namespace curfew::preload {

class ResolverSettings {
public:
  // From the calling thread.
  void take();
  // To a new thread, which may use them for as long as this object lasts.
  void give();

private:
  struct __res_state state_ {};
  std::array<sockaddr_in6, MAXNS> servers_{}; // those that don't fit the state's own list
  std::array<std::array<char, 256>, MAXDNSRCH> domains_{};
};

} // namespace curfew::preload
