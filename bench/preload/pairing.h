// Measuring a small difference on a noisy machine.
#pragma once

#include "support/targets.h"

#include <chrono>
#include <dlfcn.h>

namespace bench {

template <class Work> double nanoseconds_for(int times, Work work) {
  const auto start = std::chrono::steady_clock::now();
  for (int i = 0; i < times; ++i) {
    work();
  }
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start)
             .count() /
         times;
}

// Each iteration takes one measurement of each, in turns. The counters are the medians of "plain",
// "shimmed", and their difference and ratio within each pair.
template <class Plain, class Shimmed>
void compare(benchmark::State &state, Plain plain, Shimmed shimmed) {
  std::map<std::string, std::vector<double>> samples;
  bool plain_first = false;
  for ([[maybe_unused]] auto iteration : state) {
    plain_first = !plain_first;
    const double first = plain_first ? plain() : shimmed();
    const double second = plain_first ? shimmed() : plain();
    const double without = plain_first ? first : second;
    const double with = plain_first ? second : first;
    samples["plain"].push_back(without);
    samples["shimmed"].push_back(with);
    samples["added"].push_back(with - without);
    samples["ratio"].push_back(with / without);
  }
  for (const auto &[name, values] : samples) {
    state.counters[name] = quantile(values, 0.5);
  }
}

// libc's own definition, which the shim hides.
template <class Function> Function *from_libc(const char *name, Function * /*hooked*/) {
  return reinterpret_cast<Function *>(dlsym(dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD), name));
}

} // namespace bench
