/* For Python 3.10 and 3.11, which have no sys.monitoring: see _landing.py for the need. */
#pragma once

#include "values.h"

/* check_at_next_line(thread ident, is_safe) -> bool. The thread will call raise_if_due at the start
 * of the next line for which is_safe(frame). It must have no trace function of its own. */
PyObject *check_at_next_line(PyObject *module, PyObject *args);
