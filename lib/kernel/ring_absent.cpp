// Takes the place of ring.cpp in a build without liburing: no ring can be opened.
#include "kernel/ring.h"

struct io_uring {};

namespace curfew::kernel {

Result<Box<Ring>> Ring::open() { return Error{-EOPNOTSUPP}; }

// NOLINTBEGIN(readability-convert-member-functions-to-static): declared for the real ring
Ring::~Ring() = default;
void Ring::collect() {}
void Ring::set_timeout(timespec /*delay*/) {}
// NOLINTEND(readability-convert-member-functions-to-static)

} // namespace curfew::kernel
