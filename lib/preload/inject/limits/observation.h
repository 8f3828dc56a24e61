// --observe: measuring the waits that the limits would have bounded. They go in a table that
// the launcher shares.
#pragma once

#include "preload/inject/limits/connection.h"

namespace curfew::preload {

// A wait that is still going on is recorded this often, so that killing a hung program shows it.
inline constexpr Duration kSampleEvery = 100 * time::kMillisecond;

// For --error-exitcode. The table is joined at the start, before the process can lose the right to.
void join_launchers_table();
bool tell_launcher_of_expiry();

// Joins the launcher's table, or makes one to print at exit. Returns false if it can do neither.
bool start_observing();

void observe(Connection &connection, const rules::Address &to, bool is_new);
// Records how long each of the connection's clocks has run.
void sample(Connection &connection, Wants wants, Deadline now);
void record_look_up(std::string_view name, Duration waited);

} // namespace curfew::preload
