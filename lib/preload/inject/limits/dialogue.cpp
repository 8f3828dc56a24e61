#include "preload/inject/limits/dialogue.h"

#include "preload/rules/http2.h"

#include <string_view>

namespace curfew::preload {
namespace {

namespace http2 = rules::http2;
using namespace std::string_view_literals;

enum Record : uint8_t { kChangeCipher = 20, kAlert, kHandshake, kData };
enum Frame : uint8_t { kBody = 0, kHeaders = 1, kReset = 3, kGoAway = 7, kContinuation = 9 };

constexpr uint8_t kHeaderSize = 5;
constexpr uint8_t kTls13Overhead = 17;
// TLS 1.2's Finished message, and the most that its record can be. A hello is larger.
constexpr uint64_t kTls12Finished = 16;
constexpr uint64_t kMostTls12Finished = 96;
constexpr uint64_t kLeastTicket = 50;
constexpr uint64_t kNoMoreTickets = 1;

// What Java adds to each record in TLS 1.3.
constexpr uint64_t kPadding = 16;
// The record of TLS 1.3's Finished message. The two differ by just that padding.
constexpr uint8_t kSha256Finished = 53;
constexpr uint8_t kSha384Finished = 69;
constexpr uint8_t kSha384Cipher = 2;
// Where either side's hello has the length of the session's id, which TLS 1.3's server repeats.
// The server's cipher follows the id.
constexpr size_t kSessionIdAt = 43;
// Empty settings, the acknowledgement of the client's, and headers of one byte.
constexpr uint64_t kLeastSettingsAndAnswer = 3 * http2::kHeader + 1;

bool is_finished(uint64_t size) {
  return size == kSha256Finished || size == kSha384Finished || size == kSha384Finished + kPadding;
}

// What may come in one record with settings: a window update, an acknowledgement, or both.
bool holds_settings(uint64_t size) {
  return std::ranges::any_of(std::array{uint64_t{0}, http2::kHeader, http2::kWindowUpdate,
                                        http2::kHeader + http2::kWindowUpdate},
                             [&](uint64_t beside) { return http2::is_settings(size, beside); });
}

// With the client's settings, and perhaps a window update.
bool is_preface(uint64_t size) {
  return size == http2::kPreface || http2::is_settings(size, http2::kPreface) ||
         http2::is_settings(size, http2::kPreface + http2::kWindowUpdate);
}

// Fewer sizes than a client's, since a short answer has some of the others.
bool is_servers_housekeeping(uint64_t size) {
  return size == http2::kHeader || size == http2::kWindowUpdate ||
         size == http2::kHeader + http2::kWindowUpdate ||
         size == http2::kWindowUpdate + http2::kPing;
}

// Looks in a hello for the extension that lists protocols: its number, and two lengths that agree.
bool lists_http2(std::string_view hello) {
  constexpr std::string_view kStart = "\0\x10\0"sv;
  for (size_t at = hello.find(kStart); at != std::string_view::npos && at + 6 < hello.size();
       at = hello.find(kStart, at + 1)) {
    const auto size = static_cast<uint8_t>(hello[at + 5]);
    if (hello[at + 4] == 0 && static_cast<uint8_t>(hello[at + 3]) == size + 2 &&
        std::string_view(&hello[at + 6], std::min<size_t>(size, hello.size() - at - 6))
                .find("\2h2") != std::string_view::npos) {
      return true;
    }
  }
  return false;
}

} // namespace

void Dialogue::clear() {
  in_.total = out_.total = 0;
  protocol_ = Protocol::kPlain;
  has_question_ = call_asks_ = maybe_settings_ = maybe_ticket_ = has_settings_ = false;
}

// Calls `take(type, size)` for each header. Returns false if the bytes have no framing, or if it is
// lost, as when another process has read some.
template <class Take>
bool Dialogue::split(Framing &framing, const uint8_t *data, size_t size, Take take) {
  const uint64_t end = framing.total + size;
  while (framing.total != end && protocol_ != Protocol::kPlain) {
    const uint64_t skipped = std::min<uint64_t>(framing.to_skip, end - framing.total);
    framing.to_skip = framing.to_skip - skipped;
    framing.total = framing.total + skipped;
    if (framing.total >= end) {
      break;
    }
    if (data == nullptr || end - framing.total > size) {
      protocol_ = Protocol::kPlain;
      break;
    }
    const uint64_t header = framing.header =
        framing.header << 8 | data[size - (end - framing.total)];
    framing.total = framing.total + 1;
    if ((framing.header_size = static_cast<uint8_t>((framing.header_size + 1) % kHeaderSize)) !=
        0) {
      continue;
    }
    const auto byte = [&](int index) { return static_cast<uint8_t>(header >> 8 * (4 - index)); };
    if (protocol_ == Protocol::kHttp2) {
      framing.to_skip = (header >> 16 & 0xffffff) + http2::kHeader - kHeaderSize;
      take(byte(3), 0);
    } else if (byte(0) >= kChangeCipher && byte(0) <= kData && byte(1) == 3) {
      take(byte(0), framing.to_skip = header & 0xffff);
    } else {
      protocol_ = Protocol::kPlain;
    }
  }
  framing.total = end;
  return protocol_ != Protocol::kPlain;
}

// TLS may start at any send, as it does in PostgreSQL and SMTP.
void Dialogue::recognise(Bytes start) {
  const std::string_view text(reinterpret_cast<const char *>(start.data()), start.size());
  const bool tls =
      text.size() > kHeaderSize && text.starts_with("\x16\x03") && text[kHeaderSize] == 1;
  if (!tls && !(out_.total == 0 && text.starts_with("PRI * HTTP/2.0\r\n"))) {
    return;
  }
  in_.to_skip = 0;
  out_.to_skip = tls ? 0 : http2::kPreface;
  in_.header_size = out_.header_size = 0;
  offers_http2_ = tls && lists_http2(text);
  is_tls12_ = server_finished_ = finishing_ = finished_ = has_answer_ = only_preface_ = false;
  may_pad_ = false;
  overhead_ = kTls13Overhead;
  finished_size_ = 0;
  cipher_at_ = start.size() > kSessionIdAt ? in_.total + kSessionIdAt + start[kSessionIdAt] + 2 : 0;
  ticket_size_ = data_sent_ = padding_sent_ = flight_end_ = question_end_ = 0;
  protocol_ = tls ? Protocol::kTls : Protocol::kHttp2;
  ask();
}

void Dialogue::ask() {
  // The program has moved on, so what may have been the answer was.
  if (maybe_ticket_ || (maybe_settings_ && !only_preface_)) {
    ticket_size_ = kNoMoreTickets;
  }
  maybe_ticket_ = maybe_settings_ = false;
  has_question_ = call_asks_ = true;
}

void Dialogue::send_data(uint64_t size) {
  const uint64_t padding = may_pad_ && size > kPadding ? kPadding : 0;
  // The server's settings go unnoticed if they share a record with an answer.
  const bool may_be_http2 = has_settings_ || (offers_http2_ && data_sent_ != 0);
  if (may_be_http2 && (http2::is_housekeeping(size) || http2::is_housekeeping(size - padding))) {
    // The acknowledgement shows that they were settings. Other frames wait for no answer.
    maybe_settings_ = maybe_settings_ && size != http2::kHeader && size - padding != http2::kHeader;
    return;
  }
  ask();
  data_sent_ = data_sent_ + size;
  padding_sent_ = padding_sent_ + padding;
  const auto is_opening_alone = [&](uint64_t total) {
    return is_preface(total) || (has_settings_ && is_preface(total - http2::kHeader));
  };
  only_preface_ = offers_http2_ &&
                  (is_opening_alone(data_sent_) || is_opening_alone(data_sent_ - padding_sent_));
}

void Dialogue::send_record(uint8_t type, uint64_t size) {
  if (type == kHandshake) {
    if (size <= kMostTls12Finished) {
      is_tls12_ = finished_ = true;
      overhead_ = static_cast<uint8_t>(size - kTls12Finished);
    }
    // In a session that is resumed, the client has the last word.
    if (!(is_tls12_ && server_finished_)) {
      ask();
    }
  } else if (type == kData && !finished_) {
    finishing_ = true;
    finished_ = is_finished(size);
    may_pad_ = size != finished_size_;
  } else if (type == kData) {
    send_data(size - overhead_);
  }
}

void Dialogue::sending(const uint8_t *data, size_t size) {
  if (protocol_ == Protocol::kPlain && data != nullptr &&
      (*data == kHandshake || out_.total == 0)) {
    recognise({data, size});
  }
  const auto take = [&](uint8_t type, uint64_t length) {
    if (protocol_ == Protocol::kTls) {
      send_record(type, length);
    } else if (type == kBody || type == kHeaders || type == kContinuation) {
      data_sent_ = 1;
      ask();
    }
  };
  if (!split(out_, data, size, take)) {
    has_settings_ = false;
    ask();
  }
}

bool Dialogue::sent(uint64_t unread_before) {
  if (finishing_) {
    flight_end_ = in_.total + unread_before;
    finished_ = finished_ || out_.to_skip == 0;
    finishing_ = false;
  }
  const bool asks = call_asks_;
  if (asks) {
    question_end_ = in_.total + unread_before;
    call_asks_ = false;
  }
  return asks;
}

void Dialogue::take_answer() {
  has_answer_ = true;
  has_question_ = maybe_ticket_ = maybe_settings_ = false;
}

// A server sends its session tickets in a run of records of one size, and HTTP/2's settings before
// any answer.
void Dialogue::receive_opening(uint64_t size) {
  const bool may_answer = has_question_ && in_.total > question_end_;
  if (has_settings_ && is_servers_housekeeping(size)) {
    return;
  }
  if (size == ticket_size_ && size >= kLeastTicket) {
    maybe_ticket_ = false;
  } else if (offers_http2_ && !has_settings_ && holds_settings(size)) {
    has_settings_ = true;
    maybe_settings_ = may_answer;
    // An answer may be in the same record, and nothing that follows would show it.
    if (may_answer && !only_preface_ && size >= kLeastSettingsAndAnswer) {
      take_answer();
    }
  } else if (!is_tls12_ && ticket_size_ == 0 && size >= kLeastTicket) {
    ticket_size_ = size;
    maybe_ticket_ = may_answer;
  } else if (may_answer) {
    take_answer();
  }
}

void Dialogue::receive_record(uint8_t type, uint64_t size) {
  server_finished_ = server_finished_ || type == kChangeCipher;
  if (has_answer_ || type == kAlert) {
    has_question_ = false;
  } else if (type != kData || !finished_) {
    // A request may have gone out before the handshake's end.
    has_question_ = has_question_ && data_sent_ != 0;
  } else if (in_.total > flight_end_ || holds_settings(size - overhead_)) {
    receive_opening(size - overhead_);
  }
}

void Dialogue::note_cipher(const uint8_t *data, size_t size) {
  const uint64_t index = cipher_at_ - in_.total;
  if (protocol_ == Protocol::kTls && data != nullptr && index < size) {
    finished_size_ = data[index] == kSha384Cipher ? kSha384Finished : kSha256Finished;
  }
}

void Dialogue::received(const uint8_t *data, size_t size) {
  note_cipher(data, size);
  const auto take = [&](uint8_t type, uint64_t length) {
    if (protocol_ == Protocol::kTls) {
      receive_record(type, length);
    } else if (data_sent_ == 0 || type == kBody || type == kHeaders || type == kReset ||
               type == kGoAway) {
      has_question_ = false;
    }
  };
  if (!split(in_, data, size, take)) {
    has_question_ = false;
  }
}

} // namespace curfew::preload
