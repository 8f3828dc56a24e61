/* glibc's TEMP_FAILURE_RETRY, for musl. */
#pragma once

#include <errno.h>
#include <unistd.h>

#ifndef TEMP_FAILURE_RETRY
#define TEMP_FAILURE_RETRY(call)                                                                   \
  __extension__({                                                                                  \
    long result_;                                                                                  \
    do {                                                                                           \
      result_ = (long)(call);                                                                      \
    } while (result_ == -1 && errno == EINTR);                                                     \
    result_;                                                                                       \
  })
#endif
