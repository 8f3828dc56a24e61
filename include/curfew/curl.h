/* Gives a libcurl handle the calling thread's budget. Header-only, and not part of curfew.h:
 * libcurfew doesn't link libcurl. */
#ifndef CURFEW_CURL_H
#define CURFEW_CURL_H

#include <curfew/propagation.h>
#include <curfew/scope.h>

#include <curl/curl.h>
#include <errno.h>
#include <string.h>

/* Not for direct use: takes every header of this name out of a list. */
static inline void curfew_curl_remove_(struct curl_slist **list, const char *name) {
  const size_t length = strlen(name);
  while (*list) {
    struct curl_slist *item = *list;
    if (curl_strnequal(item->data, name, length) && item->data[length] == ':') {
      *list = item->next;
      memset(&item->next, 0, sizeof(struct curl_slist *));
      curl_slist_free_all(item);
    } else {
      list = &item->next;
    }
  }
}

/* Not for direct use: puts the deadline's header in a list, in place of any that was there. */
static inline int curfew_curl_replace_(struct curl_slist **list, curfew_header kind,
                                       curfew_deadline deadline, const curfew_trail *trail) {
  char line[CURFEW_NAME_MAX + CURFEW_HEADER_VALUE_MAX];
  const char *name = curfew_header_name(kind);
  if (!name) {
    return -EINVAL;
  }
  const size_t start = strlen(name) + 2;
  memcpy(line, name, start - 2);
  line[start - 2] = ':';
  line[start - 1] = ' ';
  const int length = curfew_header_format(kind, deadline, trail, line + start, sizeof line - start);
  if (length < 0) {
    return length;
  }
  curfew_curl_remove_(list, name);
  if (length > 0) {
    struct curl_slist *longer = curl_slist_append(*list, line);
    if (!longer) {
      return -ENOMEM;
    }
    *list = longer;
  }
  return 0;
}

/* Call this just before each transfer. It sets CURLOPT_TIMEOUT_MS to what is left of the calling
 * thread's scope (no limit outside one), puts a header of `kind` in `*headers` in place of any
 * earlier one, and sets CURLOPT_HTTPHEADER to that list, which stays yours to free. `trail` may be
 * NULL. With CURFEW_HEADER_NONE only the timeout is set, and `headers` may be NULL.
 *
 * Returns 0, -EINVAL, -ENOMEM, or -ETIMEDOUT or -ECANCELED if the scope has stopped already; the
 * handle then has the shortest timeout that libcurl takes. */
static inline int curfew_curl_apply(CURL *handle, struct curl_slist **headers, curfew_header kind,
                                    const curfew_trail *trail) {
  if (!handle || (!headers && kind != CURFEW_HEADER_NONE)) {
    return -EINVAL;
  }
  const curfew_deadline deadline = curfew_current_deadline();
  const int left_ms = curfew_remaining_poll_ms(deadline);
  /* libcurl counts whole milliseconds and can be early by part of one, and 0 is its "no limit". */
  long limit_ms = left_ms;
  limit_ms += left_ms < INT32_MAX ? 1 : 0;
  if (curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, limit_ms) != CURLE_OK) {
    return -EINVAL;
  }
  if (kind != CURFEW_HEADER_NONE) {
    const int error = curfew_curl_replace_(headers, kind, deadline, trail);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, *headers);
    if (error != 0) {
      return error;
    }
  }
  return curfew_check();
}

#endif
