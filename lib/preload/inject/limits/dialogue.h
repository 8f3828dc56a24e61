// Whose turn it is on a connection, for the reply limit.
//
// In most protocols, any byte sent is a question and any byte received its answer. TLS and HTTP/2
// also send things of their own. Their framing can be read, but under TLS that gives only each
// record's size, so a record is taken as an answer until something shows that it was none.
//
// Nothing here calls the kernel. One thread may send while another receives.
#pragma once

#include "preload/inject/relaxed.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

namespace curfew::preload {

class Dialogue {
public:
  using Bytes = std::span<const uint8_t>;

  void clear();

  // Whether a send needs to know how many bytes had come, unread, before it. They can't answer it.
  bool is_opening() const { return protocol_ == Protocol::kTls && !has_answer_; }
  // One call's bytes, in as many pieces as it has. Their data is null if it can't be seen.
  void sending(const uint8_t *data, size_t size);
  // Returns whether the call asked anything.
  bool sent(uint64_t unread_before);
  void received(const uint8_t *data, size_t size);
  // For an answer that was never seen here.
  void give_up() { has_question_ = false; }

  bool awaits_answer() const {
    return has_question_ && !maybe_ticket_ && !maybe_settings_ && !(has_settings_ && only_preface_);
  }
  uint64_t bytes_received() const { return in_.total; }

private:
  enum class Protocol : uint8_t { kPlain, kTls, kHttp2 };

  // A TLS record's header, or as much of an HTTP/2 frame's, is five bytes.
  struct Framing {
    Relaxed<uint64_t> total;
    Relaxed<uint64_t> to_skip;
    Relaxed<uint64_t> header;
    Relaxed<uint8_t> header_size;
  };

  template <class Take> bool split(Framing &framing, const uint8_t *data, size_t size, Take take);
  void recognise(Bytes start);
  void ask();
  void take_answer();
  void send_record(uint8_t type, uint64_t size);
  void send_data(uint64_t size);
  void note_cipher(const uint8_t *data, size_t size);
  void receive_record(uint8_t type, uint64_t size);
  void receive_opening(uint64_t size);

  Framing in_;
  Framing out_;
  Relaxed<Protocol> protocol_;
  Relaxed<bool> has_question_;
  Relaxed<bool> call_asks_;

  // The rest is for TLS.
  Relaxed<bool> offers_http2_;
  Relaxed<bool> is_tls12_;
  Relaxed<bool> server_finished_;
  Relaxed<bool> finishing_; // this call has the client's last flight
  Relaxed<bool> finished_;
  Relaxed<bool> has_answer_;       // to a request. From then on, every record is one
  Relaxed<bool> has_settings_;     // a record has come that looks like the server's
  Relaxed<bool> only_preface_;     // all that was sent looks like HTTP/2's
  Relaxed<bool> maybe_settings_;   // those settings may be the answer, unless they get acknowledged
  Relaxed<bool> maybe_ticket_;     // a record may be the answer, unless its twin follows
  Relaxed<bool> may_pad_;          // the client's records, as its last flight suggests
  Relaxed<uint8_t> overhead_;      // of a record
  Relaxed<uint8_t> finished_size_; // of TLS 1.3's record without padding, or 0 if it isn't known
  Relaxed<uint64_t> cipher_at_;    // the offset of the last byte of the server's choice
  Relaxed<uint64_t> ticket_size_;
  Relaxed<uint64_t> data_sent_;
  Relaxed<uint64_t> padding_sent_; // how much of that may be padding
  Relaxed<uint64_t> flight_end_;   // the offset up to which bytes had come before the last flight
  Relaxed<uint64_t> question_end_; // and before the question
};

} // namespace curfew::preload
