#include "clocks.h"

#include "question.h"

namespace curfew::inject {
namespace {

using time::Deadline;
using time::Duration;
using time::kForever;
using time::kNever;
using Phase = TcpState::Phase;

// The kernel's times can be wrong by a tick, which is at most this.
constexpr Duration kKernelTick = 10 * time::kMillisecond;

uint64_t moved_by(const TcpState &state) { return state.received + state.delivered; }

} // namespace

bool Clocks::needs_waits(const TcpState &state, const rules::Terms &terms) const {
  const auto has = [&](rules::Limit limit) { return terms.length(limit) != kForever; };
  return has(rules::kRead) || has(rules::kRate) || (has(rules::kWrite) && state.undelivered != 0) ||
         (has(rules::kReply) && starts_[rules::kReply] != kNever);
}

// A wait in slices is one wait. But a program that stayed away for longer than `patience` was doing
// something else.
void Clocks::keep_wait(rules::Limit limit, bool waits, bool moved, Duration patience,
                       Deadline now) {
  if (moved || looked_.since(last_waited_[limit]) > patience) {
    starts_[limit] = kNever;
  }
  if (waits) {
    starts_[limit] = std::min(starts_[limit], now);
    last_waited_[limit] = now;
  }
}

void Clocks::keep_reply(const TcpState &state, Deadline now) {
  Deadline &asked = starts_[rules::kReply];
  if (waiting_.to_read) {
    last_waited_[rules::kReply] = now;
  }
  if (state.received != state_.received) {
    asked = kNever;
  }
  const bool sent = state.written() != state_.written();
  if (sent || state.received != state_.received) {
    before_active_ = state_;
    active_ = now;
  }
  if (asked == kNever) {
    asked = ends_in_question(before_active_, state) ? active_ : kNever;
    written_when_asked_ = state.written();
    return;
  }
  // A long request is still under way, or the program never waited on its earlier send.
  const bool draining = !sent && state.delivered != state_.delivered && state_.undelivered != 0 &&
                        state.last_sent < now.since(looked_) + kKernelTick;
  if (draining || (sent && (state.written() - written_when_asked_ >= rules::kLongRequest ||
                            last_waited_[rules::kReply] < asked))) {
    asked = now;
    written_when_asked_ = state.written();
  }
}

void Clocks::keep_rate(const TcpState &state, const rules::Terms &terms, Deadline now) {
  const Duration length = terms.length(rules::kRate);
  Deadline &start = starts_[rules::kRate];
  const bool moved = moved_by(state) != moved_by(state_);
  const bool asks_again = heard_in_window_ && state.written() != state_.written();
  const bool is_idle = now >= start + length && !trickles_ && !waiting_.in_call;
  if (moved_by(state) - moved_before_window_ >= static_cast<uint64_t>(terms.quota[0].value_or(0)) ||
      asks_again || is_idle || looked_.since(last_waited_[rules::kRate]) > length / 4) {
    start = kNever;
  }
  const bool waits =
      (waiting_.to_read && state.unread == 0) || (waiting_.to_write && state.undelivered != 0);
  if (start == kNever) {
    start = waits && (moved || waiting_.in_call) ? now : kNever;
    moved_before_window_ = moved_by(state);
    heard_in_window_ = trickles_ = false;
  }
  last_waited_[rules::kRate] = waits ? now : last_waited_[rules::kRate];
  heard_in_window_ |= state.received != state_.received;
  trickles_ |= moved && now > start + length / 2;
}

void Clocks::look(const TcpState &state, const Waiting &waiting, const rules::Terms &terms,
                  Deadline now) {
  waiting_ = waiting;
  starts_[rules::kTotal] = std::min(starts_[rules::kTotal], now);
  starts_[rules::kConnect] = state.phase == Phase::kConnecting ? starts_[rules::kTotal] : kNever;
  if (state.phase == Phase::kConnecting) {
    state_.phase = state.phase;
    return;
  }
  keep_reply(state, now);
  keep_rate(state, terms, now);
  const bool sent = state.delivered != state_.delivered || state.written() != state_.written();
  const bool received = state.received != state_.received;
  state_ = state;
  const auto patience = [&](rules::Limit limit) {
    return terms.length(limit) != kForever ? terms.length(limit) : time::kSecond;
  };
  keep_wait(rules::kRead, waits_to_read(), sent || received || state.unread != 0,
            patience(rules::kRead), now);
  keep_wait(rules::kWrite, waits_to_write(), sent, patience(rules::kWrite), now);
  looked_ = now;
}

void Clocks::backdate(Deadline now) {
  if (state_.phase != Phase::kOpen) {
    return;
  }
  const auto put_back = [&](rules::Limit limit, Duration ago) {
    starts_[limit] = std::min(starts_[limit], now + (kKernelTick - ago));
  };
  // An accepted connection may have waited in its listener's queue, but not since it last sent.
  if (state_.accepted == false) {
    put_back(rules::kTotal, std::max(state_.last_sent, state_.last_received));
  } else if (state_.segments_sent != 0) {
    put_back(rules::kTotal, state_.last_sent);
  }
  if (starts_[rules::kReply] != kNever) {
    put_back(rules::kReply, state_.last_sent);
  }
}

void Clocks::dismiss(rules::Limit limit) {
  if (limit == rules::kReply) {
    before_active_ = state_;
  }
  if (limit == rules::kReply || limit == rules::kWrite) {
    starts_[limit] = kNever;
  }
}

Deadline Clocks::start_of(rules::Limit limit) const {
  if (state_.phase != Phase::kOpen && state_.phase != Phase::kConnecting) {
    return kNever;
  }
  switch (limit) {
  case rules::kRead:
  case rules::kReply:
    return waits_to_read() ? starts_[limit] : kNever;
  case rules::kWrite:
    return waits_to_write() ? starts_[limit] : kNever;
  case rules::kRate:
    return waits_to_read() || waits_to_write() ? starts_[limit] : kNever;
  default:
    return starts_[limit];
  }
}

} // namespace curfew::inject
