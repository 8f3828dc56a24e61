#include "host_names.h"

#include "kernel/thread.h"
#include "time/clock.h"

#include <cstring>
#include <netdb.h>
#include <netinet/in.h>

namespace curfew::inject {
namespace {

// A name's addresses change, and a program may meet no end of peers.
constexpr time::Duration kRemembered = time::kMinute;
constexpr time::Duration kBetweenBatches = 250 * time::kMillisecond;

template <class Visit> void for_each_address(const char *name, Visit visit) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo *list = nullptr;
  if (getaddrinfo(name, nullptr, &hints, &list) == 0) {
    for (const addrinfo *one = list; one != nullptr; one = one->ai_next) {
      visit(rules::Address::from(one->ai_addr, one->ai_addrlen).ip);
    }
    freeaddrinfo(list);
  }
}

// An address's owner chooses its name, so the name counts only if it leads back there.
rules::NameKey reverse_name(const rules::Ip &ip, const rules::Settings &settings) {
  sockaddr_in6 v6{};
  v6.sin6_family = AF_INET6;
  std::memcpy(&v6.sin6_addr, ip.bytes.data(), ip.bytes.size());
  sockaddr_in v4{};
  v4.sin_family = AF_INET;
  std::memcpy(&v4.sin_addr, &ip.bytes[ip.bytes.size() - sizeof v4.sin_addr], sizeof v4.sin_addr);
  std::array<char, 256> name{};
  const bool named = getnameinfo(ip.is_v4() ? reinterpret_cast<sockaddr *>(&v4)
                                            : reinterpret_cast<sockaddr *>(&v6),
                                 ip.is_v4() ? sizeof v4 : sizeof v6, name.data(), name.size(),
                                 nullptr, 0, NI_NAMEREQD) == 0;
  rules::NameKey confirmed = 0;
  if (const rules::NameKey key = named ? settings.key_for(name.data()) : 0;
      settings.mentions(key)) {
    for_each_address(name.data(),
                     [&](const rules::Ip &one) { confirmed = one == ip ? key : confirmed; });
  }
  return confirmed;
}

void lengthen(rules::Terms &terms, const rules::Terms &other) {
  const bool same_rate =
      terms.length(rules::kRate) == other.length(rules::kRate) && terms.quota == other.quota;
  for (const rules::Limit limit : rules::kOnConnections) {
    terms.limit[limit] = std::max(terms.length(limit), other.length(limit));
  }
  if (!same_rate) {
    terms.limit[rules::kRate] = time::kForever;
  }
}

} // namespace

void HostNames::look_up(List<Entry> &batch) const {
  bool has_domains = false;
  for (const rules::Rule &rule : settings_.rules()) {
    has_domains |= rule.to.is_domain();
    if (rule.to.name() != 0 && rule.to.matches({rule.to.text()})) {
      for_each_address(rule.to.text(), [&](const rules::Ip &ip) {
        if (Entry *entry = std::ranges::find(batch, ip, &Entry::ip); entry != batch.end()) {
          entry->name = rule.to.name();
        }
      });
    }
  }
  for (Entry &entry : batch) {
    if (!entry.name) {
      entry.name = has_domains ? reverse_name(entry.ip, settings_) : 0;
    }
  }
}

void HostNames::work() {
  for (;;) {
    List<Entry> batch;
    pthread_mutex_lock(&lock_);
    while (std::ranges::all_of(entries_, [](const Entry &one) { return one.name.has_value(); })) {
      pthread_cond_wait(&asked_, &lock_);
    }
    for (const Entry &entry : entries_) {
      if (!entry.name) {
        batch.insert(batch.end(), entry);
      }
    }
    pthread_mutex_unlock(&lock_);
    look_up(batch);
    pthread_mutex_lock(&lock_);
    for (const Entry &found : batch) {
      std::ranges::find(entries_, found.ip, &Entry::ip)->name = found.name;
    }
    pthread_mutex_unlock(&lock_);
    const timespec pause = time::to_timespec(kBetweenBatches);
    nanosleep(&pause, nullptr);
  }
}

std::optional<rules::NameKey> HostNames::name_of(const rules::Ip &ip) {
  const time::Deadline now = time::now();
  pthread_mutex_lock(&lock_);
  const Entry *entry = std::ranges::find(entries_, ip, &Entry::ip);
  const auto name = entry != entries_.end() ? entry->name : std::nullopt;
  if (entry == entries_.end()) {
    entries_.insert(entry, Entry{ip, std::nullopt, now});
    pthread_cond_signal(&asked_);
  }
  entries_.remove_if([&](const Entry &one) { return one.name && now > one.asked + kRemembered; });
  pthread_mutex_unlock(&lock_);
  const auto start = [](void *self) -> void * { static_cast<HostNames *>(self)->work(); };
  has_thread_ = has_thread_ || kernel::start_thread(start, this) == 0;
  return name;
}

HostNames::Verdict HostNames::judge(const rules::Address &peer) {
  const auto may_apply = [&](const rules::Rule &rule) {
    return rule.to.name() != 0 && rule.to.matches_port(peer.port) && !rule.to.matches(peer, {});
  };
  const auto name = std::ranges::any_of(settings_.rules(), may_apply) ? name_of(peer.ip) : 0;
  Verdict verdict{.terms = settings_.terms_for(peer, name.value_or(0)),
                  .is_final = name.has_value()};
  for (const rules::Rule &rule : settings_.rules()) {
    if (name.value_or(0) != 0 || !may_apply(rule)) {
      continue;
    }
    if (!name) {
      lengthen(verdict.terms, settings_.terms_for(peer, rule.to.name()));
    }
    if (rule.to.is_domain()) {
      lengthen(verdict.terms, settings_.terms_for(peer, rule.to.below()));
      verdict.unknowable = name ? &rule.to : nullptr;
    }
  }
  return verdict;
}

} // namespace curfew::inject
