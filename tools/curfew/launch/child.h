// The program that a launcher stands in for: its signals, its streams and its exit status.
#pragma once

#include <optional>

namespace curfew::launch {

// Replaces this process with the program. It returns only on failure, with the exit status.
int become(char **command);

// Starts the program as a child, which ends if the launcher is killed. A signal handler calls
// `on_child`, if there is one, whenever a child ends. Says why, and returns false, if it can't.
bool start_child(char **command, void (*on_child)() = nullptr);

// Reaps what has ended, orphans too. Returns the program's wait status once it has one.
std::optional<int> reap_children();
// The same, but it waits for that.
int await_child();

// Dies of the program's signal, or returns its exit status.
int end_as(int wait_status);

} // namespace curfew::launch
