#include "io/stub_resolver.h"

#include "support/testing.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

atomic_int stub_stuck_now;
atomic_int stub_live_answers;
atomic_bool stub_released;

struct entry {
  struct addrinfo info;
  union {
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
  } address;
};

static bool fill(struct entry *entry, const char *text, in_port_t port) {
  const bool v6 = strchr(text, ':') != NULL;
  entry->info = (struct addrinfo){
      .ai_family = v6 ? AF_INET6 : AF_INET,
      .ai_socktype = SOCK_STREAM,
      .ai_addr = (struct sockaddr *)&entry->address,
      .ai_addrlen = v6 ? sizeof entry->address.v6 : sizeof entry->address.v4,
  };
  entry->address.v4.sin_family = (sa_family_t)entry->info.ai_family;
  entry->address.v4.sin_port = port;
  void *bytes = v6 ? (void *)&entry->address.v6.sin6_addr : (void *)&entry->address.v4.sin_addr;
  return inet_pton(entry->info.ai_family, text, bytes) == 1;
}

static int answer(const char *list, const char *service, struct addrinfo **result) {
  char copy[512];
  snprintf(copy, sizeof copy, "%s", list);
  struct entry *entries = calloc(16, sizeof *entries);
  const in_port_t port = htons(service != NULL ? (in_port_t)strtol(service, NULL, 10) : 0);
  char *rest = copy;
  for (size_t i = 0; rest != NULL; i++) {
    if (entries == NULL || !fill(&entries[i], strsep(&rest, "+"), port)) {
      free(entries);
      return EAI_NONAME;
    }
    entries[i].info.ai_next = rest != NULL ? &entries[i + 1].info : NULL;
  }
  stub_live_answers++;
  *result = &entries->info;
  return 0;
}

int getaddrinfo(const char *name, const char *service, const struct addrinfo *req,
                struct addrinfo **pai) {
  const int flags = req != NULL ? req->ai_flags : 0;
  const bool stuck_service = service != NULL && strcmp(service, "stuck") == 0;
  name = name != NULL ? name : "127.0.0.1";
  if ((flags & AI_NUMERICSERV) != 0 && stuck_service) {
    return EAI_NONAME;
  }
  if ((flags & AI_NUMERICHOST) != 0 && !stuck_service) {
    return strchr(name, '+') != NULL ? EAI_NONAME : answer(name, service, pai);
  }
  if (stuck_service || strcmp(name, "stuck.test") == 0) {
    stub_stuck_now++;
    for (const int64_t end = clock_ns() + CURFEW_SEC(5); !stub_released && clock_ns() < end;) {
      plain_sleep(CURFEW_MS(5));
    }
    const int result = answer("127.0.0.1", service, pai);
    stub_stuck_now--;
    return result;
  }
  return strcmp(name, "flaky.test") == 0 ? EAI_AGAIN : answer(name, service, pai);
}

void freeaddrinfo(struct addrinfo *ai) {
  stub_live_answers--;
  free(ai);
}
