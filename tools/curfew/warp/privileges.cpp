#include "privileges.h"

#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace curfew::warp {

bool give_up_setting_time() {
  constexpr unsigned kBit = CAP_TO_MASK(CAP_SYS_TIME);
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {};
  const bool is_root = getuid() == 0 || geteuid() == 0;
  if (syscall(SYS_capget, &header, sets) != 0) {
    return !is_root;
  }
  // Root gets back at each exec whatever is in the bounding set, unless it may gain nothing.
  if (prctl(PR_CAPBSET_READ, CAP_SYS_TIME) != 0 && prctl(PR_CAPBSET_DROP, CAP_SYS_TIME) != 0 &&
      is_root && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) {
    return false;
  }
  __user_cap_data_struct &own = sets[CAP_TO_INDEX(CAP_SYS_TIME)];
  if (((own.permitted | own.inheritable) & kBit) == 0) {
    return true;
  }
  // This takes it from the ambient set too.
  own.effective &= ~kBit;
  own.permitted &= ~kBit;
  own.inheritable &= ~kBit;
  return syscall(SYS_capset, &header, sets) == 0;
}

} // namespace curfew::warp
