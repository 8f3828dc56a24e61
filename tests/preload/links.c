#include "preload/links.h"

#include "support/threads.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/un.h>

static const char rules[] = "quiet connect=60ms read=60ms write=60ms"
                            " to=127.0.0.0/8 connect=inf read=inf write=inf"
                            " to=" STRICT " connect=60ms read=60ms write=60ms"
                            " to=" PATIENT " read=400ms write=400ms"
                            " to=" REPLYING " reply=400ms"
                            " to=" MORTAL " total=400ms"
                            " to=" ROOMY " connect=1m read=1m write=1m reply=1m total=1m"
                            " to=" FAILING " fail=read"
                            " to=" REFUSING " fail=connect"
                            " to=" DELAYED " delay=connect:60ms delay=read:60ms delay=write:60ms"
                            " to=" LAGGING " delay=read:1m read=60ms";

void run_under_shim(char **argv) {
  if (getenv("CURFEW_TEST_SHIMMED") != NULL) {
    return;
  }
  char all[1024];
  snprintf(all, sizeof all, "%s to=@curfew-patient-%d read=400ms write=400ms", rules, getpid());
  setenv("CURFEW_TEST_SHIMMED", "1", 1);
  setenv("CURFEW_INJECT", all, 1);
  setenv("LD_PRELOAD", SHIM_PATH, 1);
  execv("/proc/self/exe", argv);
  abort();
}

static int raw_accept(int listener) {
  const int fd = (int)syscall(SYS_accept4, listener, NULL, NULL, SOCK_CLOEXEC);
  assert_return_code(fd, errno);
  return fd;
}

struct link open_link(const char *host) {
  const struct listener listener = open_listener(host, 0);
  const int client = connect_to(&listener);
  const struct link link = {client, raw_accept(listener.fd)};
  close_listener(&listener);
  return link;
}

static struct link open_named(const char *name) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "curfew-%s-%d", name, getpid());
  const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  assert_return_code(bind(listener, (struct sockaddr *)&address, sizeof address), errno);
  assert_return_code(listen(listener, 1), errno);
  assert_return_code(connect(client, (struct sockaddr *)&address, sizeof address), errno);
  const struct link link = {client, raw_accept(listener)};
  close(listener);
  return link;
}

struct link open_unix_link(void) {
  return open_named("strict");
}
struct link open_patient_unix_link(void) {
  return open_named("patient");
}

void close_link(struct link link) {
  close(link.client);
  close(link.peer);
}

int start_connect(const struct listener *listener) {
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  assert_fails_with(EINPROGRESS, connect(fd, (const struct sockaddr *)&listener->address,
                                         sizeof listener->address));
  return fd;
}

void set_non_blocking(int fd) { fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK); }

void fill(int fd) {
  static const char block[4096];
  const int small = 32 * 1024;
  setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
  /* TCP makes room again as the peer acknowledges what it has, which it may put off for 40 ms. */
  for (int quiet = 0; quiet < 2; quiet++) {
    while (syscall(SYS_sendto, fd, block, sizeof block, MSG_DONTWAIT, NULL, 0) > 0) {
      quiet = 0;
    }
    plain_sleep(CURFEW_MS(25));
  }
}

void peer_send(int peer, const char *text) {
  assert_int_equal(syscall(SYS_write, peer, text, strlen(text)), strlen(text));
}

struct drip {
  pthread_t thread;
  int peer;
  bool sending;
  atomic_int left;
};

static void *run_drip(void *argument) {
  struct drip *drip = argument;
  char bytes[4096] = "x";
  while (drip->left-- > 0) {
    plain_sleep(DRIP);
    syscall(drip->sending ? SYS_sendto : SYS_recvfrom, drip->peer, bytes,
            drip->sending ? 1 : sizeof bytes, MSG_DONTWAIT | MSG_NOSIGNAL, NULL, NULL);
  }
  return NULL;
}

struct drip *start_drip(int peer, bool sending, int times) {
  struct drip *drip = malloc(sizeof *drip);
  assert_non_null(drip);
  *drip = (struct drip){.peer = peer, .sending = sending, .left = times};
  drip->thread = start_thread(run_drip, drip);
  return drip;
}

void finish_drip(struct drip *drip) {
  drip->left = 0;
  join_thread(drip->thread);
  free(drip);
}
