// The longest waits for each peer, and whether any limit has fired. Every process of a tree shares
// one table, and any of them may be killed at any moment, so it has no lock.
#pragma once

#include "kernel/atomic.h"
#include "preload/rules/settings.h"

namespace curfew::rules {

class Waits {
public:
  using Row = uint32_t;
  static constexpr size_t kPeerMax = 160;

  // Marks zeroed memory as a table.
  void create() { magic_.store(kMagic); }
  bool is_created() const { return magic_.load() == kMagic; }

  // Once the table is full, new peers share its last row.
  Row row_for(std::string_view peer);
  void count_connection(Row row) { rows_[row].connections.fetch_add(1); }
  void record(Row row, Limit limit, time::Duration waited);

  // For --error-exitcode.
  void note_expiry() { has_expiry_.store(true); }
  bool has_expiry() const { return has_expiry_.load(); }

  bool is_empty() const;
  // Calls `write` with each line of the report.
  void print(void (*write)(std::string_view line)) const;

private:
  static constexpr uint64_t kMagic = 0x3273746961576643; // changes with the layout
  static constexpr Row kRows = 1024;
  static constexpr size_t kColumns = kTotal + 1;

  struct Entry {
    kernel::Atomic<uint64_t> key;
    kernel::Atomic<bool> named;
    kernel::Atomic<uint64_t> connections;
    std::array<kernel::Atomic<time::Duration>, kColumns> longest; // 0 for none
    std::array<char, kPeerMax> peer;
  };

  std::string_view peer_of(Row row) const;

  kernel::Atomic<uint64_t> magic_;
  kernel::Atomic<bool> has_expiry_;
  std::array<Entry, kRows + 1> rows_;
};

} // namespace curfew::rules
