/* The thread that waits for the GIL, so that the library's timer thread never does. It starts when
 * a thread is first due a Stopped, and ends when none has been for a while. */
#pragma once

void prepare_gil_thread(void);

/* Has it call inject_stops soon. Any thread, with or without the GIL. */
void wake_gil_thread(void);

/* Before the interpreter ends, and without the GIL: waits until it is out of Python for good. */
void retire_gil_thread(void);
