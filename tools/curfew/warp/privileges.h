// Keeping the tree from the machine's clock.
#pragma once

namespace curfew::warp {

// Gives up CAP_SYS_TIME for the launcher and all that it starts. The shim keeps every change of the
// time from the kernel; this covers the programs that it can't reach. Returns false, with errno
// set, if the capability may remain.
bool give_up_setting_time();

} // namespace curfew::warp
