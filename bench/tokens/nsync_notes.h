#pragma once

#include <curfew/base.h>

CURFEW_BEGIN_DECLS

void *new_far_note(void);
void free_note(void *note);
int check_note(void *note);
void make_notify_and_free_note(void);
void make_and_free_child_note(void *parent);

CURFEW_END_DECLS
