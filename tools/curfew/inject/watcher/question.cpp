#include "question.h"

#include "preload/rules/http2.h"

#include <linux/tcp.h>
#include <netinet/in.h>

namespace curfew::inject {
namespace {

// A protocol acknowledges what it has received sooner than this.
constexpr time::Duration kPrompt = 100 * time::kMillisecond;
// TCP may put its own acknowledgement off for between these.
constexpr time::Duration kLeastAckDelay = 20 * time::kMillisecond;
constexpr time::Duration kMostAckDelay = 250 * time::kMillisecond;
// What TLS adds to a record: nothing where there is none, then in TLS 1.3, and in 1.2 with AES.
constexpr uint64_t kOverheads[] = {0, 22, 29};
// HTTP/2 clients open their window again after no less than this.
constexpr uint64_t kLeastWindowUpdate = 4096;
// HTTP/2's opening is over within this many segments.
constexpr uint32_t kOpeningSegments = 10;
// A client's preface, seven settings, a window update, an acknowledgement and a ping; and the SYN.
constexpr uint64_t kLargestOpening = rules::http2::kPreface + 2 * rules::http2::kHeader + 42 +
                                     rules::http2::kWindowUpdate + rules::http2::kPing + 1;
// A server's empty settings, its acknowledgement, and headers of one byte.
constexpr uint64_t kLeastAnswered = 3 * rules::http2::kHeader + 1;

// The kernel's times are coarse, and often the same for both ways. But an answer carries the
// acknowledgement of its question, so one that came later and by itself was for a later send.
bool surely_sent_last(const TcpState &now) {
  if (now.last_sent != now.last_received) {
    return now.last_sent < now.last_received;
  }
  const time::Duration delay = now.last_sent - now.last_acknowledged;
  return now.undelivered != 0 || (delay >= kLeastAckDelay && delay <= kMostAckDelay);
}

// A young connection acknowledges at once. But if only one segment has come, it is enough to know
// whether anything was ever sent just after one.
bool may_have_sent_last(const TcpState &now) {
  return now.last_sent == now.last_received && now.segments_received == 1 && now.segments_sent > 1;
}

bool fits(uint64_t size, bool (*test)(uint64_t)) {
  return std::ranges::any_of(kOverheads, [&](uint64_t overhead) { return test(size - overhead); });
}

// Whether the last send may have ended a TLS handshake, or acknowledged HTTP/2's settings.
bool may_be_opening(const TcpState &now) {
  constexpr uint64_t kLeastHandshake = 200;
  constexpr uint64_t kLeastCertificate = 500;
  constexpr uint64_t kSmallFrames = 64;
  if (now.segments_sent > kOpeningSegments) {
    return false;
  }
  // Too much has gone out for an opening alone, and too little has come back to hold an answer.
  if (now.written() > kLargestOpening && now.received < kLeastAnswered && surely_sent_last(now)) {
    return false;
  }
  if (now.written() < kLeastHandshake || now.received < kLeastCertificate) {
    return now.written() <= kSmallFrames * now.segments_sent;
  }
  // A hello, the handshake's end and a request are three; a hello too large for a segment, four.
  const bool split_hello = now.written() > now.largest_segment + kLeastHandshake;
  return now.segments_sent != (split_hello ? 4 : 3);
}

} // namespace

bool ends_in_question(const TcpState &before, const TcpState &now) {
  const uint64_t sent = now.written() - before.written();
  const uint64_t received = now.received - before.received;
  if (now.segments_sent == 0 || sent == 0 || now.received == 0) {
    return now.segments_sent != 0 && sent != 0;
  }
  if ((received != 0 && !surely_sent_last(now) && !may_have_sent_last(now)) ||
      (now.received >= kLeastWindowUpdate && fits(sent, rules::http2::is_window_update))) {
    return false;
  }
  if (now.last_received - now.last_sent > kPrompt) {
    return true;
  }
  const uint64_t segments = std::max(now.segments_sent - before.segments_sent, 1U);
  const bool follows_bulk = received >= kLeastWindowUpdate && now.segments_sent > 4 &&
                            received / segments >= kLeastWindowUpdate / 8;
  return !fits(sent, rules::http2::is_housekeeping) && !may_be_opening(now) && !follows_bulk;
}

bool confirms_question(int fd, const TcpState &state) {
  // The kernel turns this off when it sees data sent in answer to data.
  int acknowledges_at_once = 1;
  socklen_t size = sizeof acknowledges_at_once;
  getsockopt(fd, IPPROTO_TCP, TCP_QUICKACK, &acknowledges_at_once, &size);
  return !may_have_sent_last(state) || acknowledges_at_once == 0 || surely_sent_last(state);
}

} // namespace curfew::inject
