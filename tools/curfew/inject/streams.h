// Whoever is at the other end of a pipe or a socket must see it close when the program closes it.
// So the processes that stay beside the program give up their copies.
#pragma once

#include <initializer_list>

namespace curfew::inject {

// Leaves only `kept`, and the standard streams that a log needs.
void give_up_fds(std::initializer_list<int> kept);

// For when the program has ended.
void give_up_log_streams();

} // namespace curfew::inject
