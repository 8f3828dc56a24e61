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

/* Not for direct use: how far a transfer had come, and since when. */
typedef struct {
  CURL *handle;
  curfew_token scope;
  curl_off_t progress;
  curfew_deadline since;
} curfew_curl_mark_;

/* Not for direct use: the calling thread's mark for a handle, or else the oldest. */
static inline curfew_curl_mark_ *curfew_curl_find_(const void *handle) {
  static __thread curfew_curl_mark_ marks[64];
  curfew_curl_mark_ *oldest = marks;
  for (size_t i = 0; i < sizeof marks / sizeof *marks; ++i) {
    if (marks[i].handle == handle) {
      return &marks[i];
    }
    oldest = marks[i].since.ns < oldest->since.ns ? &marks[i] : oldest;
  }
  return oldest;
}

/* Not for direct use: a progress callback. libcurl's own low-speed limit is an average over five
 * seconds, so it would end a transfer that trickles, and be slow to end one that has stopped. */
static inline int curfew_curl_watch_(void *handle, curl_off_t to_get, curl_off_t got,
                                     curl_off_t to_send, curl_off_t sent) {
  const CURLINFO steps[] = {CURLINFO_NAMELOOKUP_TIME_T, CURLINFO_CONNECT_TIME_T,
                            CURLINFO_APPCONNECT_TIME_T};
  curfew_curl_mark_ *mark = curfew_curl_find_(handle);
  if (mark->handle != handle || curfew_token_check(mark->scope) == -ESTALE) {
    return 0;
  }
  long header_bytes = 0;
  curl_easy_getinfo(mark->handle, CURLINFO_HEADER_SIZE, &header_bytes);
  curl_off_t progress = to_get + got + to_send + sent + header_bytes;
  for (size_t i = 0; i < sizeof steps / sizeof *steps; ++i) {
    curl_off_t took = 0;
    curl_easy_getinfo(mark->handle, steps[i], &took);
    progress += took;
  }
  if (progress != mark->progress) {
    mark->progress = progress;
    mark->since = curfew_now();
  }
  return curfew_check_blocked("curl", mark->since) != 0 ? 1 : 0;
}

/* Not for direct use. */
static inline void curfew_curl_obey_idle_(CURL *handle) {
  curfew_curl_mark_ *mark = curfew_curl_find_(handle);
  mark->handle = handle;
  mark->scope = curfew_current();
  mark->progress = -1;
  mark->since = curfew_now();
  curl_easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, curfew_curl_watch_);
  curl_easy_setopt(handle, CURLOPT_XFERINFODATA, handle);
  curl_easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
}

/* As curfew_curl_apply, for a handle that has a limit of its own: the shorter of `limit` and the
 * scope's applies, and is what the header says. libcurl can't be asked for a handle's
 * CURLOPT_TIMEOUT_MS, so give it here instead of setting it. */
static inline int curfew_curl_apply_within(CURL *handle, curfew_duration limit,
                                           struct curl_slist **headers, curfew_header kind,
                                           const curfew_trail *trail) {
  if (!handle || (!headers && kind != CURFEW_HEADER_NONE)) {
    return -EINVAL;
  }
  const curfew_deadline deadline = curfew_deadline_min(curfew_current_deadline(), curfew_in(limit));
  const int left_ms = curfew_remaining_poll_ms(deadline);
  /* libcurl counts whole milliseconds and can be early by part of one, and 0 is its "no limit". */
  long limit_ms = left_ms;
  limit_ms += left_ms < INT32_MAX ? 1 : 0;
  if (curl_easy_setopt(handle, CURLOPT_TIMEOUT_MS, limit_ms) != CURLE_OK) {
    return -EINVAL;
  }
  if (curfew_current_idle() != CURFEW_FOREVER) {
    curfew_curl_obey_idle_(handle);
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

/* Call this just before each transfer, on the thread that makes it. It replaces CURLOPT_TIMEOUT_MS
 * with what is left of the calling thread's scope (no limit outside one), puts a header of `kind`
 * in
 * `*headers` in place of any earlier one, and sets CURLOPT_HTTPHEADER to that list, which stays
 * yours to free. `trail` may be NULL. With CURFEW_HEADER_NONE no header is set, and `headers` may
 * be NULL.
 *
 * Under an idle limit it also replaces the progress callback, with one that stops the scope and the
 * transfer (CURLE_ABORTED_BY_CALLBACK) within about a second of that limit running out.
 *
 * Returns 0, -EINVAL, -ENOMEM, or -ETIMEDOUT or -ECANCELED if the scope has stopped already; the
 * handle then has the shortest timeout that libcurl takes. */
static inline int curfew_curl_apply(CURL *handle, struct curl_slist **headers, curfew_header kind,
                                    const curfew_trail *trail) {
  return curfew_curl_apply_within(handle, CURFEW_FOREVER, headers, kind, trail);
}

#endif
