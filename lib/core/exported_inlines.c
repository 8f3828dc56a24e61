/* Compiles the headers' inline functions a second time, as exported symbols. */
#define CURFEW_INLINE CURFEW_API
#include <curfew/curfew.h>
