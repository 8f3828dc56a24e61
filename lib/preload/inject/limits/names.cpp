#include "preload/inject/limits/names.h"

#include "preload/inject/config.h"

#include <bit>

namespace curfew::preload {
namespace {

struct Name {
  rules::Ip ip;
  rules::NameKey key; // 0 in an empty entry
  std::array<char, 72> text;
};
using Words = std::array<uint64_t, sizeof(Name) / sizeof(uint64_t)>;

// A sequence lock that nobody waits for: a reader or writer that meets a writer soon gives up.
class Entry {
public:
  Name read() const {
    for (int tries = 0; tries < kTries; ++tries) {
      const uint32_t before = sequence_.load();
      Words copy{};
      std::ranges::transform(words_, copy.begin(), [](const auto &word) { return word.load(); });
      if (before % 2 == 0 && sequence_.load() == before) {
        return std::bit_cast<Name>(copy);
      }
    }
    return {};
  }

  void write(const Name &name) {
    uint32_t even = sequence_.load() & ~1U;
    if (sequence_.compare_exchange_strong(even, even + 1)) {
      const auto copy = std::bit_cast<Words>(name);
      for (size_t i = 0; i < copy.size(); ++i) {
        words_[i].store(copy[i]);
      }
      sequence_.store(even + 2);
    }
  }

private:
  static constexpr int kTries = 64;

  kernel::Atomic<uint32_t> sequence_{};
  std::array<kernel::Atomic<uint64_t>, std::tuple_size_v<Words>> words_{};
};

constinit std::array<std::array<Entry, 8>, 256> buckets{};

std::span<Entry> bucket_for(const rules::Ip &ip) {
  size_t hash = 0;
  for (const uint8_t byte : ip.bytes) {
    hash = hash * 31 + byte;
  }
  return buckets[hash % buckets.size()];
}

Name find(const rules::Address &address) {
  if (address.kind == rules::Address::Kind::kIp) {
    for (const Entry &entry : bucket_for(address.ip)) {
      if (const Name name = entry.read(); name.key != 0 && name.ip == address.ip) {
        return name;
      }
    }
  }
  return {};
}

} // namespace

void remember_name(const rules::Ip &ip, std::string_view text) {
  Name name{.ip = ip, .key = config.settings->key_for(text), .text = {}};
  text::Writer(name.text) << text;
  // In a full bucket, a name that no rule mentions makes way.
  const std::span<Entry> bucket = bucket_for(ip);
  Entry *chosen =
      config.settings->mentions(name.key) ? &bucket[ip.bytes.back() % bucket.size()] : nullptr;
  for (Entry &entry : bucket) {
    const Name old = entry.read();
    if (old.text == name.text && old.ip == ip) {
      return;
    }
    if (old.key == 0 || old.ip == ip) {
      chosen = &entry;
      break;
    }
    chosen = config.settings->mentions(old.key) ? chosen : &entry;
  }
  if (chosen != nullptr) {
    chosen->write(name);
  }
}

rules::NameKey name_of(const rules::Address &address) { return find(address).key; }

void describe_peer(const rules::Address &address, rules::NameKey name, text::Writer &out) {
  const Name known = find(address);
  if (name != 0 && known.key == name) {
    out << text::Shown{known.text.data()} << ":" << address.port << " (" << address.ip << ")";
  } else {
    out << address;
  }
}

} // namespace curfew::preload
