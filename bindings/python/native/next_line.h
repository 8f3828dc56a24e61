/* For Python 3.11, which has no sys.monitoring: see _landing.py for the need. */
#pragma once

#include "values.h"

/* check_at_next_line(thread ident) -> bool. The thread will call raise_if_due as it starts its next
 * line. It must have no trace function of its own. */
PyObject *check_at_next_line(PyObject *module, PyObject *args);
