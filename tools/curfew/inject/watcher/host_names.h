// Which of the rules' host names an address has. The program's own look-ups can't be seen from
// outside, so the watcher makes them again, on a thread, since a name server may stall.
#pragma once

#include "launch/list.h"
#include "preload/rules/settings.h"

#include <pthread.h>

namespace curfew::inject {

// Never destroy one: its thread can't be interrupted.
class HostNames {
public:
  explicit HostNames(const rules::Settings &settings) : settings_(settings) {}

  struct Verdict {
    // While a rule for a name may or may not apply, each limit is the longest that it could be.
    rules::Terms terms;
    bool is_final = true;
    const rules::Destination *unknowable = nullptr; // a domain that it may be in
  };
  Verdict judge(const rules::Address &peer);

private:
  struct Entry {
    rules::Ip ip;
    std::optional<rules::NameKey> name; // empty until looked up; 0 if it has none of the names
    time::Deadline asked{};
  };

  std::optional<rules::NameKey> name_of(const rules::Ip &ip);
  void look_up(List<Entry> &batch) const;
  [[noreturn]] void work();

  const rules::Settings &settings_;
  pthread_mutex_t lock_ = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t asked_ = PTHREAD_COND_INITIALIZER;
  List<Entry> entries_;
  bool has_thread_ = false;
};

} // namespace curfew::inject
