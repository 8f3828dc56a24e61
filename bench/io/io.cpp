// What I/O in a scope costs, beside the plain call.
#include "support/targets.h"

#include <atomic>
#include <curfew/curfew.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/resource.h>
#include <thread>
#include <unistd.h>

namespace {

using Write = ssize_t (*)(int, const void *, size_t);
using Receive = ssize_t (*)(int, void *, size_t, int);

void write_file(benchmark::State &state, Write write_to, const char *folder) {
  constexpr int kBatch = 1000;
  const int fd = open(folder, O_TMPFILE | O_WRONLY, 0600);
  const char record[100]{};
  CURFEW_SCOPE(scope, CURFEW_SEC(60), nullptr);
  while (state.KeepRunningBatch(kBatch)) {
    ssize_t written = lseek(fd, 0, SEEK_SET);
    for (int i = 0; i < kBatch; ++i) {
      written += write_to(fd, record, sizeof record);
    }
    if (written != kBatch * static_cast<ssize_t>(sizeof record)) {
      state.SkipWithError("a write failed");
    }
  }
  close(fd);
}
BENCHMARK_CAPTURE(write_file, plain, write, "/var/tmp")->Name("disk/plain")->MinTime(0.2);
BENCHMARK_CAPTURE(write_file, curfew, curfew_write, "/var/tmp")->Name("disk/curfew")->MinTime(0.2);
BENCHMARK_CAPTURE(write_file, plain, write, "/dev/shm")->Name("memory/plain")->MinTime(0.2);
BENCHMARK_CAPTURE(write_file, curfew, curfew_write, "/dev/shm")
    ->Name("memory/curfew")
    ->MinTime(0.2);

// The usual receive, which finds less than its buffer holds. The send is timed too.
void short_exchange(benchmark::State &state, Receive receive) {
  int ends[2];
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  char room[4096]{};
  CURFEW_SCOPE(scope, CURFEW_SEC(60), nullptr);
  for (auto _ : state) {
    if (write(ends[1], room, 100) != receive(ends[0], room, sizeof room, 0)) {
      state.SkipWithError("a transfer failed");
    }
  }
  close(ends[0]);
  close(ends[1]);
}
BENCHMARK_CAPTURE(short_exchange, plain, recv)->Name("short/plain")->MinTime(0.2);
BENCHMARK_CAPTURE(short_exchange, curfew, curfew_recv)->Name("short/curfew")->MinTime(0.2);

long context_switches() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_nvcsw + usage.ru_nivcsw;
}

// A UDP socket that is connected to itself.
int looped_socket() {
  const int fd = socket(AF_INET, SOCK_DGRAM, 0);
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t length = sizeof address;
  auto *name = reinterpret_cast<sockaddr *>(&address);
  const bool ready = bind(fd, name, length) == 0 && getsockname(fd, name, &length) == 0 &&
                     connect(fd, name, length) == 0;
  return ready ? fd : -1;
}

// The sender spins between datagrams, so that the switches are the receivers'.
void crowd(benchmark::State &state, Receive receive) {
  constexpr int kReceivers = 200;
  const int fd = looped_socket();
  std::atomic<int64_t> received = 0;
  std::vector<std::jthread> receivers;
  receivers.reserve(kReceivers);
  for (int i = 0; i < kReceivers; ++i) {
    receivers.emplace_back([&] {
      CURFEW_SCOPE(scope, CURFEW_SEC(60), nullptr);
      for (char byte = 0; receive(fd, &byte, 1, 0) == 1;) {
        ++received;
      }
    });
  }
  usleep(100'000);
  const long before = context_switches();
  int64_t sent = 0;
  for (auto _ : state) {
    sent += send(fd, "x", 1, 0);
    const curfew_deadline next = curfew_in(CURFEW_US(500));
    while (received < sent || !curfew_expired(next)) {
    }
  }
  state.counters["switches"] =
      static_cast<double>(context_switches() - before) / static_cast<double>(sent);
  shutdown(fd, SHUT_RDWR);
  receivers.clear();
  close(fd);
}
BENCHMARK_CAPTURE(crowd, plain, recv)->Name("crowd/plain")->Iterations(500);
BENCHMARK_CAPTURE(crowd, curfew, curfew_recv)->Name("crowd/curfew")->Iterations(500);

} // namespace

int main(int argc, char **argv) {
  const bench::Figures figures = bench::run(argc, argv);
  for (const std::string place : {"disk", "memory"}) {
    bench::at_most("100-byte write to a file in a scope / write, " + place,
                   bench::ratio(figures.time(place + "/curfew"), figures.time(place + "/plain")),
                   3);
  }
  bench::at_most("context switches a datagram, 200 receivers / recv",
                 bench::ratio(figures.counter("crowd/curfew", "switches"),
                              figures.counter("crowd/plain", "switches")),
                 3);
}
