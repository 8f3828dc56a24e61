#include "preload/rules/waits.h"

#include "time/duration_text.h"

#include <cstring>

namespace curfew::rules {
namespace {

constexpr size_t kColumn = 10;

// Three digits, and upwards, so that a limit taken from the table covers the wait.
time::Duration rounded(time::Duration waited) {
  time::Duration unit = waited >= time::kMinute ? time::kSecond : time::kMicrosecond;
  while (waited < time::kMinute && waited / unit >= 1000) {
    unit *= 10;
  }
  return time::saturating_multiply(time::units_rounded_up(waited, unit), unit);
}

void put_cell(text::Writer &line, std::string_view cell) {
  line.pad_to(line.size() + kColumn - std::min(cell.size(), kColumn - 1)) << cell;
}

} // namespace

Waits::Row Waits::row_for(std::string_view peer) {
  uint64_t key = 1;
  for (const char c : peer) {
    key = (key * 0x100000001b3 + static_cast<unsigned char>(c)) * 2 + 1;
    key ^= key >> 32 << 1;
  }
  for (Row probe = 0; probe < kRows; ++probe) {
    const auto row = static_cast<Row>((key / 2 + probe) % kRows);
    uint64_t found = 0;
    if (rows_[row].key.compare_exchange_strong(found, key)) {
      text::Writer(rows_[row].peer) << peer;
      rows_[row].named.store(true);
      return row;
    }
    if (found == key) {
      return row;
    }
  }
  rows_[kRows].named.store(true);
  return kRows;
}

void Waits::record(Row row, Limit limit, time::Duration waited) {
  auto &longest = rows_[row].longest[limit];
  waited = std::max<time::Duration>(waited, 1);
  for (time::Duration seen = longest.load();
       seen < waited && !longest.compare_exchange_weak(seen, waited);) {
  }
}

std::string_view Waits::peer_of(Row row) const {
  const char *peer = rows_[row].peer.data();
  return row == kRows ? "(other peers)" : std::string_view(peer, strnlen(peer, kPeerMax));
}

bool Waits::is_empty() const {
  return std::ranges::none_of(rows_, [](const Entry &entry) { return entry.named.load(); });
}

void Waits::print(void (*write)(std::string_view line)) const {
  std::array<Row, kRows + 1> order{};
  size_t count = 0;
  size_t width = sizeof "peer";
  for (Row row = 0; row <= kRows; ++row) {
    if (rows_[row].named.load()) {
      order[count++] = row;
      width = std::max(width, peer_of(row).size() + 1);
    }
  }
  if (count == 0) {
    write("curfew: no connections or look-ups were observed");
    return;
  }
  std::sort(order.begin(), order.begin() + count,
            [&](Row a, Row b) { return peer_of(a) < peer_of(b); });

  write("curfew: the longest waits for each peer");
  text::Text<4 * kPeerMax + 256> line;
  put_cell((line << "peer").pad_to(width), "sockets");
  for (const char *name : std::span(kLimitNames, kColumns)) {
    put_cell(line, name);
  }
  write(line.view());
  for (const Row row : std::span(order.data(), count)) {
    line.clear();
    text::Text<24> sockets;
    sockets << rows_[row].connections.load();
    put_cell((line << text::Shown{peer_of(row)}).pad_to(width), sockets.view());
    for (const auto &longest : rows_[row].longest) {
      const time::Duration waited = longest.load();
      put_cell(line, waited <= 0 ? "-" : time::DurationText(rounded(waited)).c_str());
    }
    write(line.view());
  }
}

} // namespace curfew::rules
