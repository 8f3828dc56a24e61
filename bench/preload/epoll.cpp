// epoll_wait among many sockets whose read clocks are all running. The same number of them, spread
// evenly, take turns to ask and be answered, under a reply limit so short that reviews keep falling
// due.
#include "preload/pairing.h"
#include "preload/sockets.h"

#include <sys/epoll.h>
#include <unistd.h>

namespace {

constexpr size_t kBusy = 500;

void epoll_wait_among(benchmark::State &state) {
  const bench::Listener listener(bench::kCovered);
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  std::vector<bench::Listener::Link> links;
  while (2 * std::ssize(links) < state.range(0) && (links.empty() || links.back().peer >= 0)) {
    links.push_back(listener.connect());
    epoll_event event{.events = EPOLLIN, .data = {}};
    epoll_ctl(epoll, EPOLL_CTL_ADD, links.back().client, &event);
    epoll_ctl(epoll, EPOLL_CTL_ADD, links.back().peer, &event);
  }
  if (links.back().peer < 0) {
    state.SkipWithError("too few fds: raise ulimit -Hn above 10,100");
  } else {
    size_t turn = 0;
    // The mean, so that the calls that make a review count in full.
    const auto batch = [&](auto wait) {
      return [&, wait] {
        constexpr int kTurns = 2000;
        double total = 0;
        for (int i = 0; i < kTurns; ++i) {
          const auto link = links[turn++ * 7919 % kBusy * links.size() / kBusy];
          char byte = 0;
          epoll_event event{};
          benchmark::DoNotOptimize(write(link.client, &byte, 1));
          benchmark::DoNotOptimize(read(link.peer, &byte, 1));
          benchmark::DoNotOptimize(write(link.peer, &byte, 1));
          total += bench::nanoseconds_for(1, [&] { wait(epoll, &event, 1, -1); });
          benchmark::DoNotOptimize(read(link.client, &byte, 1));
        }
        return total / kTurns;
      };
    };
    bench::compare(state, batch(bench::from_libc("epoll_wait", epoll_wait)), batch(epoll_wait));
  }
  close(epoll);
  for (const auto link : links) {
    close(link.client);
    close(link.peer);
  }
}

BENCHMARK(epoll_wait_among)->Arg(1000)->Arg(10000)->Iterations(8);

} // namespace
