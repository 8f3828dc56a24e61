/* From a scope's stop until it is left, a timer keeps after its thread: with a signal for the main
 * thread, and through the GIL thread for the others. That runs on the library's timer thread, and
 * so never touches Python. */
#pragma once

#include "scopes.h"

/* Returns a negative errno on failure. */
int64_t start_reminders(Scope *scope);
/* For a scope that has been left. Afterwards no signal is on its way. */
void end_reminders(Scope *scope);

/* Sets the Python signal handler. Returns 1, 0 if this thread can't, or -1 with an exception. */
int claim_signal(void);
/* Python doesn't know of the handlers that C code has set, such as the library's own. */
bool is_signal_free(int number);
