// Latency against a loopback server that takes 1 ms, but 50 ms for a random 2% of requests.
#include "support/samples.h"

#include <atomic>
#include <curfew/composer.h>
#include <curfew/io.h>
#include <netinet/in.h>
#include <random>
#include <sys/socket.h>
#include <thread>
#include <unistd.h>

namespace {

constexpr int kClients = 4;
constexpr int kCallsEach = 500;
constexpr int kServerThreads = 32;

class Server {
public:
  Server() : listener_(socket(AF_INET, SOCK_STREAM, 0)) {
    socklen_t size = sizeof address_;
    address_.sin_family = AF_INET;
    address_.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    auto *address = reinterpret_cast<sockaddr *>(&address_);
    if (bind(listener_, address, size) != 0 || listen(listener_, 128) != 0 ||
        getsockname(listener_, address, &size) != 0) {
      std::abort();
    }
    for (std::thread &thread : threads_) {
      thread = std::thread(&Server::serve, this, std::random_device()());
    }
  }

  // Returns how many requests came.
  int stop() {
    shutdown(listener_, SHUT_RDWR);
    for (std::thread &thread : threads_) {
      thread.join();
    }
    close(listener_);
    return requests_;
  }

  sockaddr_in address() const { return address_; }

private:
  void serve(unsigned seed) {
    std::mt19937 random(seed);
    for (int fd = 0; (fd = accept(listener_, nullptr, nullptr)) >= 0; close(fd)) {
      ++requests_;
      std::this_thread::sleep_for(std::chrono::milliseconds(random() % 50 == 0 ? 50 : 1));
      send(fd, "!", 1, MSG_NOSIGNAL);
    }
  }

  int listener_;
  sockaddr_in address_{};
  std::atomic<int> requests_ = 0;
  std::thread threads_[kServerThreads];
};

int request(void *address, curfew_attempt * /*attempt*/) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  char reply = 0;
  const bool connected = connect(fd, static_cast<sockaddr *>(address), sizeof(sockaddr_in)) == 0;
  const ssize_t got = connected ? curfew_read(fd, &reply, 1) : -errno;
  close(fd);
  return got == 0 ? -ECONNRESET : static_cast<int>(got);
}

void measure(benchmark::State &state, const curfew_policy *policy) {
  Server server;
  sockaddr_in address = server.address();
  curfew_call_opts options{};
  options.size = sizeof options;
  options.arg_size = sizeof address;
  std::vector<double> delays(kClients * kCallsEach);
  std::atomic<int> failures = 0;
  for ([[maybe_unused]] auto _ : state) {
    std::jthread clients[kClients];
    for (int client = 0; client < kClients; ++client) {
      clients[client] = std::jthread([&, client] {
        for (int call = 0; call < kCallsEach; ++call) {
          const int64_t start = bench::clock_ns();
          failures += curfew_call(policy, CURFEW_SEC(5), request, &address, &options, nullptr) != 1;
          delays[client * kCallsEach + call] = static_cast<double>(bench::clock_ns() - start) / 1e6;
        }
      });
    }
  }
  state.counters["requests_a_call"] = server.stop() / static_cast<double>(delays.size());
  state.counters["median_ms"] = bench::quantile(delays, 0.5);
  state.counters["p99_ms"] = bench::quantile(delays, 0.99);
  if (failures != 0) {
    state.SkipWithError("a request failed");
  }
}

void unhedged(benchmark::State &state) { measure(state, nullptr); }
BENCHMARK(unhedged)->Iterations(1)->UseRealTime();

void hedged(benchmark::State &state, curfew_duration delay, double quantile) {
  curfew_hedge_opts options{};
  options.size = sizeof options;
  options.flags = CURFEW_POLICY_IDEMPOTENT;
  options.delay = delay;
  options.quantile = quantile;
  curfew_policy *policy = nullptr;
  curfew_policy_hedged(&options, &policy);
  measure(state, policy);
  curfew_policy_free(policy);
}
BENCHMARK_CAPTURE(hedged, fixed, CURFEW_MS(3), 0)->Iterations(1)->UseRealTime();
BENCHMARK_CAPTURE(hedged, learned, 0, 0.96)->Iterations(1)->UseRealTime();

} // namespace
