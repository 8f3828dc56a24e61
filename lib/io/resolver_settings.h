// What libc's resolver takes from the calling thread that a new thread doesn't inherit.
#pragma once

#include <clocale>
#include <resolv.h>

#undef p_type // one of <resolv.h>'s macros, and a field of <elf.h>

namespace curfew::io {

class ResolverSettings {
public:
  // Copies the calling thread's.
  ResolverSettings();
  ~ResolverSettings();
  ResolverSettings(const ResolverSettings &) = delete;
  ResolverSettings &operator=(const ResolverSettings &) = delete;

  // Makes the look-up with them, on a thread that will make no other.
  template <class LookUp> auto apply(LookUp look_up) const {
    adopt();
    auto answer = look_up();
    uselocale(LC_GLOBAL_LOCALE);
    return answer;
  }

private:
  void adopt() const;

  locale_t locale_ = nullptr;
  struct __res_state state_ {};
  char search_list_[sizeof state_.defdname]{}; // names, each with its NUL, and then an empty one
};

} // namespace curfew::io
