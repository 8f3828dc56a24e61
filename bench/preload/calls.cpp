// What the shim adds to calls that no rule covers, with rules on and libcurfew loaded.
#include "preload/pairing.h"
#include "preload/sockets.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <unistd.h>

namespace {

template <class Function, class Call>
void compare_call(benchmark::State &state, const char *name, Function *hooked, Call call) {
  const auto batch = [&](Function *function) {
    return [=] { return bench::nanoseconds_for(200, [&] { call(function); }); };
  };
  bench::compare(state, batch(bench::from_libc(name, hooked)), batch(hooked));
}

int idle_socket() {
  static const int fd = bench::Listener(bench::kUncovered).connect().client;
  return fd;
}

void uncovered_write(benchmark::State &state) {
  const int fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
  compare_call(state, "write", write, [fd](auto call) { call(fd, "x", 1); });
  close(fd);
}

void uncovered_read(benchmark::State &state) {
  const int fd = open("/dev/zero", O_RDONLY | O_CLOEXEC);
  static char byte = 0;
  compare_call(state, "read", read, [fd](auto call) { call(fd, &byte, 1); });
  close(fd);
}

void uncovered_recv(benchmark::State &state) {
  static char byte = 0;
  compare_call(state, "recv", recv,
               [fd = idle_socket()](auto call) { call(fd, &byte, 1, MSG_DONTWAIT); });
}

void uncovered_poll(benchmark::State &state) {
  compare_call(state, "poll", poll, [fd = idle_socket()](auto call) {
    pollfd polled{.fd = fd, .events = POLLIN, .revents = 0};
    call(&polled, 1, 0);
  });
}

void uncovered_select(benchmark::State &state) {
  compare_call(state, "select", select, [fd = idle_socket()](auto call) {
    fd_set set{};
    FD_SET(fd, &set);
    timeval no_wait{};
    call(fd + 1, &set, nullptr, nullptr, &no_wait);
  });
}

void uncovered_epoll_wait(benchmark::State &state) {
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  epoll_event event{.events = EPOLLOUT, .data = {}};
  epoll_ctl(epoll, EPOLL_CTL_ADD, idle_socket(), &event);
  compare_call(state, "epoll_wait", epoll_wait, [&](auto call) { call(epoll, &event, 1, -1); });
  close(epoll);
}

// Not a target: a write and a read on a connection that has limits.
void covered_round_trip(benchmark::State &state) {
  const auto link = bench::Listener(bench::kCovered).connect();
  const auto plain_write = bench::from_libc("write", write);
  const auto plain_read = bench::from_libc("read", read);
  const auto batch = [&](auto put, auto get) {
    return [=] {
      return bench::nanoseconds_for(20, [&] {
        char byte = 0;
        benchmark::DoNotOptimize(put(link.client, &byte, 1));
        benchmark::DoNotOptimize(plain_read(link.peer, &byte, 1));
        benchmark::DoNotOptimize(plain_write(link.peer, &byte, 1));
        benchmark::DoNotOptimize(get(link.client, &byte, 1));
      });
    };
  };
  bench::compare(state, batch(plain_write, plain_read), batch(write, read));
  close(link.client);
  close(link.peer);
}

BENCHMARK(uncovered_write)->Iterations(500);
BENCHMARK(uncovered_read)->Iterations(500);
BENCHMARK(uncovered_recv)->Iterations(500);
BENCHMARK(uncovered_poll)->Iterations(500);
BENCHMARK(uncovered_select)->Iterations(500);
BENCHMARK(uncovered_epoll_wait)->Iterations(500);
BENCHMARK(covered_round_trip)->Iterations(300);

} // namespace
