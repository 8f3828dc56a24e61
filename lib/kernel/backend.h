// The user's choice of kernel back end.
#pragma once

namespace curfew::kernel {

enum class BackendChoice { kUnread, kAuto, kUring, kTimerfd, kInvalid };

// CURFEW_BACKEND as it was at the first call. Setuid programs ignore it.
BackendChoice backend_choice();

} // namespace curfew::kernel
