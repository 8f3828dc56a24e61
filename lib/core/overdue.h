// Reporting the scopes that are still open well past their deadlines, or after they were stopped.
//
// A thread looks at every stack up to four times a second, while there is a sink and a scope is
// open. It takes no lock and changes nothing, so a scope costs no more for being watched.
#pragma once

namespace curfew::core {

// Called as a scope opens while somebody is watching. Keeps errno.
void watch_for_overdue();

} // namespace curfew::core
