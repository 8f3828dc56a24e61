/* Gives a libcurl handle the calling thread's budget. Header-only, and not part of curfew.h:
 * libcurfew doesn't link libcurl. */
#ifndef CURFEW_CURL_H
#define CURFEW_CURL_H

#include <curfew/propagation.h>
#include <curfew/scope.h>

#include <curl/curl.h>
#include <dirent.h>
#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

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
  const void *handle; /* only compared: a copy's callbacks are given it after it has been freed */
  curfew_token scope;
  curl_off_t progress;
  curfew_deadline since;
  long ports[2]; /* of its connection: ours, then the peer's */
  int fd;        /* where that was last found */
  int unsent;    /* what the kernel then had yet to deliver */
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

/* Not for direct use: whether `fd` is the mark's connection. */
static inline int curfew_curl_is_socket_(const curfew_curl_mark_ *mark, int fd) {
  for (int peer = 0; peer < 2; ++peer) {
    union {
      struct sockaddr any;
      struct sockaddr_in ip; /* IPv6 has its port in the same place */
    } address;
    memset(&address, 0, sizeof address);
    socklen_t size = sizeof address;
    if ((peer ? getpeername(fd, &address.any, &size) : getsockname(fd, &address.any, &size)) != 0 ||
        (address.ip.sin_family != AF_INET && address.ip.sin_family != AF_INET6) ||
        ntohs(address.ip.sin_port) != mark->ports[peer]) {
      return 0;
    }
  }
  return 1;
}

/* Not for direct use: libcurl doesn't say which socket a transfer is on until it is over. */
static inline int curfew_curl_find_socket_(curfew_curl_mark_ *mark) {
  if (mark->ports[0] <= 0) {
    return 0;
  }
  int found = curfew_curl_is_socket_(mark, mark->fd);
  DIR *fds = opendir("/proc/self/fd");
  if (!fds) {
    return found;
  }
  while (!found) {
    const struct dirent *entry = readdir(fds); /* NOLINT(concurrency-mt-unsafe): it is ours alone */
    if (!entry) {
      break;
    }
    mark->fd = atoi(entry->d_name); /* NOLINT(cert-err34-c): the kernel's own numbers */
    found = curfew_curl_is_socket_(mark, mark->fd);
  }
  closedir(fds);
  return found;
}

/* Not for direct use: whether the peer is taking what was sent, or it is libcurl that holds back,
 * with bytes to read or with more to send and nothing in the way. */
static inline int curfew_curl_peer_keeps_up_(curfew_curl_mark_ *mark, int more_to_send) {
  const int before = mark->unsent;
  int unread = 0;
  if (!curfew_curl_find_socket_(mark) || ioctl(mark->fd, FIONREAD, &unread) != 0 ||
      ioctl(mark->fd, TIOCOUTQ, &mark->unsent) != 0) {
    return 0;
  }
  return unread > 0 || mark->unsent != before || (more_to_send && mark->unsent == 0);
}

/* Not for direct use: a debug callback. It hears of headers and of each step in connecting, and
 * unlike a progress callback it is told which handle is running. */
static inline int curfew_curl_hear_(CURL *running, curl_infotype type,
                                    __attribute__((unused)) char *data,
                                    __attribute__((unused)) size_t size, void *handle) {
  curfew_curl_mark_ *mark = curfew_curl_find_(handle);
  if (mark->handle != handle) {
    return 0;
  }
  mark->since = curfew_now();
  if (type != CURLINFO_TEXT) {
    mark->unsent = type == CURLINFO_DATA_OUT ? -1 : mark->unsent;
    curl_easy_getinfo(running, CURLINFO_LOCAL_PORT, &mark->ports[0]);
    curl_easy_getinfo(running, CURLINFO_PRIMARY_PORT, &mark->ports[1]);
  }
  return 0;
}

/* Not for direct use: a progress callback. libcurl's own low-speed limit is an average over five
 * seconds, so it would end a transfer that trickles, and be slow to end one that has stopped. */
static inline int curfew_curl_watch_(void *handle, curl_off_t to_get, curl_off_t got,
                                     curl_off_t to_send, curl_off_t sent) {
  curfew_curl_mark_ *mark = curfew_curl_find_(handle);
  if (mark->handle != handle || curfew_token_check(mark->scope) == -ESTALE) {
    return 0;
  }
  const curl_off_t progress = to_get + got + to_send + sent;
  const curfew_deadline now = curfew_now();
  const int quiet = now.ns - mark->since.ns >= curfew_current_idle() / 4;
  if (progress != mark->progress || (quiet && curfew_curl_peer_keeps_up_(mark, sent < to_send))) {
    mark->progress = progress;
    mark->since = now;
  }
  return curfew_check_blocked("curl", mark->since) != 0 ? 1 : 0;
}

/* Not for direct use. */
static inline void curfew_curl_obey_idle_(CURL *handle) {
  curfew_curl_mark_ *mark = curfew_curl_find_(handle);
  memset(mark, 0, sizeof *mark);
  mark->handle = handle;
  mark->scope = curfew_current();
  mark->progress = -1;
  mark->since = curfew_now();
  curl_easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, curfew_curl_watch_);
  curl_easy_setopt(handle, CURLOPT_XFERINFODATA, handle);
  curl_easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
  curl_easy_setopt(handle, CURLOPT_DEBUGFUNCTION, curfew_curl_hear_);
  curl_easy_setopt(handle, CURLOPT_DEBUGDATA, handle);
  curl_easy_setopt(handle, CURLOPT_VERBOSE, 1L);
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
 * Under an idle limit it also replaces the progress and debug callbacks, to stop the scope and the
 * transfer (CURLE_ABORTED_BY_CALLBACK) within about a second of that limit running out.
 *
 * Returns 0, -EINVAL, -ENOMEM, or -ETIMEDOUT or -ECANCELED if the scope has stopped already; the
 * handle then has the shortest timeout that libcurl takes. */
static inline int curfew_curl_apply(CURL *handle, struct curl_slist **headers, curfew_header kind,
                                    const curfew_trail *trail) {
  return curfew_curl_apply_within(handle, CURFEW_FOREVER, headers, kind, trail);
}

#endif
