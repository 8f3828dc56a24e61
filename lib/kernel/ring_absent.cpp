// Takes the place of ring.cpp in a build without liburing: no ring can be opened.
#include "kernel/ring.h"

struct io_uring {};

namespace curfew::kernel {

Result<Box<Ring>> Ring::open(int /*bell*/) { return Error{-EOPNOTSUPP}; }

// NOLINTBEGIN(readability-convert-member-functions-to-static): declared for the real ring
Ring::~Ring() = default;
void Ring::collect() {}
void Ring::forget_fd() {}
bool Ring::set_timeout(timespec /*delay*/) { return false; }
bool Ring::start(const RingOperation & /*operation*/) { return false; }
int Ring::cancel() { return -EOPNOTSUPP; }
// NOLINTEND(readability-convert-member-functions-to-static)

} // namespace curfew::kernel
