/* A network of the test's own, for a forked child. */
#pragma once

#include <stdbool.h>

/* Gives the process a network with only loopback, and an /etc that names a resolver on it, where
 * nobody listens yet. False where namespaces aren't available. */
bool isolate_network(void);
bool bring_up_loopback(void);
