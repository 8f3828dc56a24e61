#include "preload/inject/limits/connection.h"

#include "preload/inject/limits/observation.h"

#include <sys/epoll.h>

namespace curfew::preload {
namespace {

// With no limit to go by, a pause this long between two looks isn't counted as waiting.
constexpr Duration kObservedGap = time::kSecond;

} // namespace

void Connection::clear() {
  phase.store(Phase::kFresh);
  observed = faulty = reported = follows_dialogue = false;
  dialogue.clear();
  for (auto &length : limit) {
    length = kForever;
  }
  for (Side &one : side) {
    one.since = one.held_until = kNever;
    one.last_look = time::kLongAgo;
    one.drawn = false;
  }
  born = asked = last_asked = kNever;
  window.quota = 0;
  window.delivered = 0;
  window.restart(kNever);
  last_send = connect_held_until = sampled = time::kLongAgo;
  asked_size = seen_traffic = 0;
}

void Connection::begin(const rules::Terms &terms, Deadline birth) {
  born = birth;
  for (Side &one : side) {
    one.since = one.epoll != Side::kNoEpoll ? birth : kNever;
  }
  for (size_t i = 0; i < rules::kLimits; ++i) {
    limit[i] = terms.limit[i].value_or(kForever);
  }
  window.quota = terms.quota[0].value_or(0);
  if (accepted) {
    limit[rules::kReply] = kForever; // a server's sends are the replies
  }
  follows_dialogue = limit[rules::kReply] != kForever;
  for (const rules::Limit call : {rules::kConnect, rules::kRead, rules::kWrite}) {
    delay[call] = terms.delay[call].value_or(0);
    failure[call] = terms.failure[call].value_or(0);
    faulty = faulty || delay[call] != 0 || failure[call] != 0;
  }
}

void Connection::connected(Deadline now) {
  if (observed) {
    sample(*this, {}, now);
  }
  Phase before = Phase::kConnecting;
  if (phase.compare_exchange_strong(before, Phase::kOpen)) {
    for (Side &one : side) {
      one.since = one.is_watched(now) ? now : kNever;
    }
  }
}

void Connection::look(Direction way, Deadline now) {
  start_clocks(now);
  Side &one = side[way];
  // A wait in slices is one wait. But a program that stayed away for longer than the limit was
  // doing something else, and that time doesn't count.
  const Duration gap = now.since(one.last_look);
  if (one.epoll == Side::kNoEpoll && gap > (observed ? kObservedGap : limit[limit_for(way)])) {
    one.since = std::min(one.since.get() + gap, now);
  }
  if (window.quota != 0 && one.epoll == Side::kNoEpoll &&
      (window.start.get() == kNever ||
       std::min(gap, now.since(side[way == kIn ? kOut : kIn].last_look)) >
           limit[rules::kRate] / 4)) {
    window.restart(now);
  }
  stay(way, now, now);
}

void Connection::stay(Direction way, Deadline now, Deadline until) {
  side[way].since = std::min(side[way].since.get(), now);
  side[way].last_look = until;
}

void Connection::start_clocks(Deadline now) {
  for (Side &one : side) {
    if (one.since.get() == kAtNextWait) {
      one.since = one.last_look = now;
    }
  }
  for (Relaxed<Deadline> *start : {&asked, &last_asked, &last_send}) {
    if (start->get() == kAtNextWait) {
      *start = now;
    }
  }
}

void Connection::unwatch(Direction way) {
  Side &one = side[way];
  one.epoll = Side::kNoEpoll;
  if (one.since.get() > one.last_look.get()) {
    one.since = kNever; // the wait that the epoll began has seen progress
  }
}

void Connection::count_towards_quota(Direction way, size_t bytes, Deadline now) {
  window.moved = window.moved + static_cast<int64_t>(bytes);
  if (window.start.get() == kNever || window.moved >= window.quota ||
      (way == kOut && window.heard)) {
    window.restart(now);
  }
  window.heard = window.heard || way == kIn;
  window.trickles = now > window.start.get() + limit[rules::kRate] / 2;
}

void Connection::progress(Direction way, size_t bytes, bool asks, Deadline now) {
  if (phase.load() == Phase::kConnecting) {
    connected(now);
  }
  if (observed) {
    sample(*this, {way == kIn || side[kIn].is_watched(now), way == kOut}, now);
  }
  if (window.quota != 0) {
    count_towards_quota(way, bytes, now);
  }
  Side &in = side[kIn];
  if (!dialogue.awaits_answer()) {
    asked = kNever;
    asks = false;
  } else if (!asks && asked.get() == kNever) {
    asked = last_asked.get();
  }
  if (way == kIn) {
    if ((registration.events & EPOLLONESHOT) != 0) {
      in.epoll = Side::kNoEpoll; // it has fired, and watches no more until it is armed again
    }
  } else {
    // An earlier send that the program never waited on wasn't a question.
    const bool awaited = in.epoll != Side::kNoEpoll || in.last_look.get() >= asked.get();
    asked_size = asked_size + bytes;
    if (asked.get() == kNever ? asks : (asks && !awaited) || asked_size >= rules::kLongRequest) {
      asked = last_asked = now;
      asked_size = 0;
    }
    last_send = now;
    if (!tcp) {
      seen_traffic = 0;
    }
    side[kOut].since = side[kOut].is_watched(now) ? now : kNever;
  }
  // Sending counts for a reader too: programs listen for an early answer while they upload.
  in.since = in.is_watched(now) ? now : kNever;
  side[way].held_until = kNever;
  side[way].drawn = false;
}

Deadline Connection::held_until(Direction way) const {
  const Deadline own = side[way].held_until;
  if (!faulty || phase.load() == Phase::kExpired) {
    return time::kLongAgo;
  }
  return std::max(connect_held_until.get(), own == kNever ? time::kLongAgo : own);
}

} // namespace curfew::preload
