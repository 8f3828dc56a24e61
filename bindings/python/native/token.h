/* curfew.Token. */
#pragma once

#include "scopes.h"

typedef struct {
  PyObject ob_base;
  Terms terms; /* of `with token:`, whose parent is the library's token */
  curfew_trail trail;
} Token;

extern PyObject *token_type;
PyObject *make_token_type(void);

/* Takes over `handle`, or raises for it if it is an error. `trail` may be NULL. */
PyObject *wrap_token(curfew_token handle, const curfew_trail *trail);

/* For "O&": a Token into a borrowed Token *, or None into NULL. */
int read_token(PyObject *value, void *token);
