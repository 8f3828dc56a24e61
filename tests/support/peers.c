#include "support/peers.h"

#include "support/testing.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <termios.h>

static struct listener listen_on(const char *host, in_port_t port, int backlog) {
  struct listener listener = {.fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0),
                              .filler = -1,
                              .address = {.sin_family = AF_INET, .sin_port = port}};
  socklen_t length = sizeof listener.address;
  assert_int_equal(inet_pton(AF_INET, host, &listener.address.sin_addr), 1);
  assert_return_code(bind(listener.fd, (struct sockaddr *)&listener.address, length), errno);
  assert_return_code(listen(listener.fd, backlog), errno);
  assert_return_code(getsockname(listener.fd, (struct sockaddr *)&listener.address, &length),
                     errno);
  snprintf(listener.port, sizeof listener.port, "%d", ntohs(listener.address.sin_port));
  return listener;
}

struct listener open_listener(const char *host, in_port_t port) {
  return listen_on(host, port, SOMAXCONN);
}

struct listener open_silent_listener(const char *host, in_port_t port) {
  struct listener listener = listen_on(host, port, 0);
  listener.filler = connect_to(&listener);
  struct pollfd queued = {.fd = listener.fd, .events = POLLIN};
  assert_int_equal(poll(&queued, 1, 10000), 1);
  return listener;
}

void close_listener(const struct listener *listener) {
  close(listener->fd);
  if (listener->filler >= 0) {
    close(listener->filler);
  }
}

int connect_to(const struct listener *listener) {
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  assert_return_code(
      connect(fd, (const struct sockaddr *)&listener->address, sizeof listener->address), errno);
  return fd;
}

static struct stream open_tcp(void) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  const int writer = connect_to(&listener);
  const struct stream stream = {accept(listener.fd, NULL, NULL), writer};
  close_listener(&listener);
  const int on = 1;
  const int small = 64 * 1024;
  setsockopt(writer, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(writer, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
  return stream;
}

static struct stream open_named_pipe(void) {
  char folder[] = "/tmp/curfew-test-XXXXXX";
  char path[64];
  assert_non_null(mkdtemp(folder));
  snprintf(path, sizeof path, "%s/fifo", folder);
  assert_return_code(mkfifo(path, 0600), errno);
  const int reader = open(path, O_RDONLY | O_NONBLOCK);
  const struct stream stream = {reader, open(path, O_WRONLY)};
  fcntl(reader, F_SETFL, 0);
  unlink(path);
  rmdir(folder);
  return stream;
}

static struct stream open_terminal(bool read_at_master) {
  const int master = posix_openpt(O_RDWR | O_NOCTTY);
  char name[64];
  assert_return_code(unlockpt(master), errno);
  assert_int_equal(ptsname_r(master, name, sizeof name), 0);
  const int slave = open(name, O_RDWR | O_NOCTTY);
  struct termios mode;
  assert_return_code(tcgetattr(slave, &mode), errno);
  cfmakeraw(&mode);
  assert_return_code(tcsetattr(slave, TCSANOW, &mode), errno);
  return read_at_master ? (struct stream){master, slave} : (struct stream){slave, master};
}

static struct stream open_blocking(enum stream_kind kind) {
  int ends[2] = {-1, -1};
  switch (kind) {
  case TCP_SOCKET:
    return open_tcp();
  case NAMED_PIPE:
    return open_named_pipe();
  case TERMINAL:
  case TERMINAL_OUTPUT:
    return open_terminal(kind == TERMINAL_OUTPUT);
  default:
    assert_return_code(kind == PIPE ? pipe(ends) : socketpair(AF_UNIX, SOCK_STREAM, 0, ends),
                       errno);
    return (struct stream){ends[0], ends[1]};
  }
}

struct stream open_stream(enum stream_kind kind, bool non_blocking) {
  const struct stream stream = open_blocking(kind);
  assert_true(stream.reader >= 0 && stream.writer >= 0);
  if (non_blocking) {
    fcntl(stream.reader, F_SETFL, O_NONBLOCK);
    fcntl(stream.writer, F_SETFL, O_NONBLOCK);
  }
  return stream;
}

void close_stream(struct stream stream) {
  close(stream.reader);
  close(stream.writer);
}

void for_every_stream(void (*check)(struct stream)) {
  for (int variant = 0; variant < 2 * STREAM_KINDS; variant++) {
    const struct stream stream = open_stream(variant / 2, variant % 2 != 0);
    const int flags[] = {fcntl(stream.reader, F_GETFL), fcntl(stream.writer, F_GETFL)};
    print_message("  stream kind %d, %s\n", variant / 2, variant % 2 ? "non-blocking" : "blocking");
    check(stream);
    assert_int_equal(fcntl(stream.reader, F_GETFL), flags[0]);
    assert_int_equal(fcntl(stream.writer, F_GETFL), flags[1]);
    close_stream(stream);
  }
}
