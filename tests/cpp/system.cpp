// I/O, timers, processes, headers, the virtual clock and telemetry.
#include "harness.h"

#include <csignal>
#include <map>
#include <netinet/in.h>

namespace {

struct Pair {
  curfew::unique_fd near;
  curfew::unique_fd far;
  Pair() {
    int fds[2] = {-1, -1};
    EXPECT(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    near.reset(fds[0]);
    far.reset(fds[1]);
  }
};

// Cancels the scope once its thread has taken what was sent, and is waiting for more.
template <class Fn> auto cancel_when_blocked(Fn fn) {
  curfew::virtual_clock time;
  const curfew::token token;
  std::optional<decltype(fn())> made;
  time.expect(1);
  std::thread reader([&] { made = curfew::timeout(ample, fn, {"", token}); });
  time.await_blocked(1);
  token.cancel();
  reader.join();
  return *made;
}

} // namespace

TEST(reads_keep_their_progress) {
  const Pair pair;
  char buffer[8];
  EXPECT(times_out([&] { return curfew::read(pair.near.get(), buffer, sizeof buffer); }));
  EXPECT(*curfew::write_all(pair.far.get(), "abc") == 3);
  const auto exact =
      cancel_when_blocked([&] { return curfew::read_exact(pair.near.get(), buffer, 8); });
  EXPECT(exact.cancelled() && exact.partial() == 3U);
  EXPECT(*curfew::send(pair.far.get(), "defg", 4) == 4);
  EXPECT(*curfew::read_to_end(pair.near.get(), 1) == "d");
  EXPECT(cancel_when_blocked([&] { return curfew::read_to_end(pair.near.get()); }).partial() ==
         "efg");
}

TEST(an_ordinary_error_is_a_system_error) {
  const auto written = curfew::write(-1, "x", 1);
  EXPECT(written.error().code() == std::errc::bad_file_descriptor && !written.error().is_stop());
  EXPECT(throws<std::system_error>([&] { return *written; }, "write"));
}

TEST(a_connection_is_made_by_name_and_accepted) {
  const curfew::unique_fd listener(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t length = sizeof address;
  auto *generic = reinterpret_cast<sockaddr *>(&address);
  EXPECT(bind(listener.get(), generic, length) == 0 && listen(listener.get(), 4) == 0 &&
         getsockname(listener.get(), generic, &length) == 0);
  EXPECT(times_out([&] { return curfew::accept(listener.get()); }));
  const std::string port = std::to_string(ntohs(address.sin_port));
  EXPECT((*curfew::getaddrinfo("127.0.0.1", port))->ai_family == AF_INET);
  EXPECT(*curfew::write_all(curfew::connect("127.0.0.1", port)->get(), "hello") == 5);
  EXPECT(*curfew::read_to_end(curfew::accept(listener.get())->get()) == "hello");
  EXPECT(curfew::connect({"127.0.0.1\0x", 11}, port).error().number() == EINVAL);
}

TEST(a_timer_stops_with_its_owner) {
  curfew::virtual_clock time;
  const auto ticks = std::make_shared<int>();
  {
    curfew::timer ticker(1h, [ticks] { ++*ticks; }, {"tick", 1h});
    time.advance(1h - 1ns);
    EXPECT(*ticks == 0);
    time.advance(2h + 1ns);
    const curfew::timer moved = std::move(ticker);
    EXPECT(*ticks == 3 && moved.missed() == 0);
  }
  EXPECT(ticks.use_count() == 1 && !time.advance_to_next());
}

TEST(a_timer_may_throw_and_destroy_itself) {
  const Escapes escapes;
  curfew::loop loop;
  const auto runs = std::make_shared<int>();
  const curfew::timer throwing(0s, [] { throw std::runtime_error("x"); }, {"", {}, {}, &loop});
  curfew::timer own;
  own = curfew::timer(0s,
                      [&own, runs] {
                        own = {};
                        ++*runs;
                      },
                      {"", 1ms, {}, &loop});
  EXPECT(eventually([&] { return loop.dispatch() >= 0 && *runs == 1; }));
  EXPECT(Escapes::count == 1 && runs.use_count() == 1);
}

TEST(a_timer_that_is_running_on_another_loop_outlives_its_owner) {
  const auto step = std::make_shared<std::atomic<int>>(0);
  curfew::timer slow(0s, [step] {
    *step = 1;
    EXPECT(eventually([&] { return *step == 2; }));
  });
  EXPECT(eventually([&] { return *step == 1; }));
  curfew::loop loop;
  const curfew::timer ender(0s, [&] { slow = {}; }, {"", {}, {}, &loop});
  EXPECT(eventually([&] { return loop.dispatch() >= 0 && slow.native_handle() == 0; }));
  EXPECT(step.use_count() == 2);
  *step = 2;
  EXPECT(eventually([&] { return step.use_count() == 1; }));
}

TEST(the_virtual_clock_skips_waits_and_names_what_is_pending) {
  curfew::virtual_clock time({true, "2030-01-02T00:00:00Z"});
  EXPECT(throws<std::system_error>([] { const curfew::virtual_clock again; }));
  const auto start = curfew::clock::now();
  EXPECT(curfew::timeout(24h, [] { return curfew::sleep_until(curfew::never); }).timed_out());
  EXPECT(curfew::clock::now() - start == 24h && time.wall().time_since_epoch() == 1893628800s);
  const curfew::timer forgotten(1h, [] {}, {"forgotten"});
  EXPECT(time.next() == start + 25h);
  const auto pending = time.thaw();
  EXPECT(pending.size() == 1 && pending[0].name == "forgotten");
  EXPECT(throws<std::system_error>(
      [] {
        const curfew::virtual_clock bad({false, "soon"});
      },
      "soon"));
}

TEST(a_command_takes_input_and_gives_output) {
  curfew::process_options options;
  options.env = {{"WORD=there", "PATH=/usr/bin:/bin"}};
  options.input = "hi ";
  options.out = curfew::stdio::capture;
  const auto ran = curfew::run({"sh", "-c", "cat; printf $WORD; exit 3"}, options);
  EXPECT(ran->out() == "hi there" && ran->exit_code() == 3 && !ran->success());
  EXPECT(ran->user_time() + ran->system_time() > 0s && ran->peak_memory() > 0);
  EXPECT(curfew::run({"/nonexistent"}).error().number() == ENOENT);
  EXPECT(curfew::run({}).error().number() == EINVAL);
  EXPECT(curfew::run({std::string("true\0x", 6)}).error().number() == EINVAL);
  EXPECT(times_out([] { return curfew::run({"sleep", "60"}); }));
}

TEST(a_stopped_command_keeps_its_output) {
  curfew::process_options options;
  options.out = curfew::stdio::capture;
  const Pair pair;
  options.err = curfew::stdio::fd(pair.far.get());
  auto child =
      curfew::process::start({"sh", "-c", "printf begun; echo >&2; exec sleep 60"}, options);
  EXPECT(*curfew::read_to_end(pair.near.get(), 1) == "\n");
  EXPECT(child->fd() > 2 && child->try_wait().error().number() == EAGAIN);
  const curfew::scope expired(0s);
  const auto ended = child->wait();
  EXPECT(ended.timed_out() && ended.partial()->out() == "begun");
}

TEST(a_process_ends_with_its_owner) {
  const int pid = curfew::process::start({"sleep", "60"})->pid();
  EXPECT(kill(pid, 0) == -1 && errno == ESRCH);
  EXPECT(curfew::process::start({"sleep", "60"})->stop()->signal() == SIGTERM);
}

TEST(an_exception_stays_in_a_forked_child) {
  const Escapes quiet;
  EXPECT(curfew::run_function([](int fd) {
           return curfew::write_all(fd, "42") ? 0 : 1;
         })->reply() == "42");
  EXPECT(curfew::run_function([](int) -> int { throw 1; })->exit_code() == 255);
}

TEST(a_deadline_goes_through_headers) {
  const curfew::virtual_clock time;
  const std::map<std::string, std::string> request{{"Grpc-Timeout", "5S"}, {"accept", "*/*"}};
  EXPECT(*curfew::parse_headers(request) == curfew::in(5s));
  const curfew::admission admitted = curfew::admit(request, {{}, 2s, 0, false, "edge"});
  EXPECT(admitted && admitted.deadline == curfew::in(2s));
  EXPECT(!curfew::format_header(curfew::header::grpc));

  const curfew::scope serving(admitted.deadline);
  EXPECT(curfew::format_header(curfew::header::connect) == "2000");
  curfew::trail next;
  const auto sent = curfew::format_header(curfew::header::timex, 1s, admitted.trail);
  EXPECT(*curfew::parse_header(curfew::header::timex, *sent, &next) == curfew::in(1s));
  EXPECT(next.origin == "edge" && next.depth == 1);
  EXPECT(curfew::format_remaining(admitted.deadline) == "2000");
}

TEST(bad_headers_are_refused) {
  EXPECT(curfew::parse_header(curfew::header::grpc, "soon").error().number() == EBADMSG);
  EXPECT(curfew::parse_header(curfew::header::grpc, "").error().number() == ENOENT);
  EXPECT(curfew::admit({{"X-TIMEx-Deadline", "ms=0"}}).status == 503);
  curfew::trail from;
  from.origin.assign(65, 'a');
  EXPECT(
      throws<std::system_error>([&] { curfew::format_header(curfew::header::timex, 1s, from); }));
}

TEST(sinks_receive_events_while_they_live) {
  const Escapes escapes;
  const auto finishes = std::make_shared<std::atomic<int>>(0);
  Pair pair;
  {
    auto collector = curfew::sink::collector();
    const auto log = curfew::sink::log(pair.far.get(), curfew::log_format::json);
    auto counter = curfew::sink::callback([finishes](const curfew::event &) {
      ++*finishes;
      throw std::runtime_error("x");
    });
    EXPECT(curfew::timeout(0s, [] {}, {"watched"}).timed_out());
    EXPECT(counter.flush(ample) && *finishes == 1 && Escapes::count == 1);
    const std::vector<curfew::event> events = collector.take();
    EXPECT(events.size() == 1 && events[0].outcome == CURFEW_OUTCOME_TIMEOUT);
  }
  EXPECT(finishes.use_count() == 1 && !curfew::telemetry_active());
  pair.far.reset();
  EXPECT(curfew::read_to_end(pair.near.get())->find("\"watched\"") != std::string::npos);
  EXPECT(throws<std::system_error>([] { return curfew::sink::log("/nonexistent/log"); }));
}

TEST(an_escaped_exception_is_an_event_with_safe_text) {
  const Escapes quiet;
  auto collector = curfew::sink::collector();
  const curfew::token expired(0s);
  const curfew::observer throwing(expired, [] { throw std::runtime_error("a\x1b[2J\nb"); });
  const curfew::event last = collector.take().back();
  EXPECT(last.kind == CURFEW_EVENT_OBSERVER_FAILED && std::string(last.detail) == "a?[2J?b");
}
