/* In C, because nsync's headers give C++ programs a different build of it. */
#include "tokens/nsync_notes.h"

#include <nsync.h>
#include <stddef.h>

void *new_far_note(void) {
  return nsync_note_new(NULL, nsync_time_add(nsync_time_now(), nsync_time_ms(60000)));
}

void free_note(void *note) { nsync_note_free(note); }

int check_note(void *note) { return nsync_note_is_notified(note); }

void make_notify_and_free_note(void) {
  nsync_note note = nsync_note_new(NULL, nsync_time_no_deadline);
  nsync_note_notify(note);
  nsync_note_free(note);
}

void make_and_free_child_note(void *parent) {
  nsync_note_free(nsync_note_new(parent, nsync_time_no_deadline));
}
