// Starting a watcher beside the program, so that the launcher is free to become that.
//
// The watcher is no child of the program's, and has a session of its own. It stays for as long as
// any process of the tree runs.
#pragma once

#include "preload/rules/waits.h"
#include "watcher/mark.h"

namespace curfew::inject {

// Watches this process, which bears `mark`, and its descendants. Returns 0 or -errno.
int detach_watcher(Mark mark, const rules::Settings &settings, rules::Waits &waits);

} // namespace curfew::inject
