/* In C, because nsync's headers give C++ programs a different build of it. */
#include <nsync.h>
#include <stddef.h>

void open_and_close_note(void) {
  nsync_note_free(nsync_note_new(NULL, nsync_time_add(nsync_time_now(), nsync_time_ms(5000))));
}
