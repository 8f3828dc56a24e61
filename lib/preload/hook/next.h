// Replacing a libc function, and calling the definition that it hides: libc's, or another shim's.
#pragma once

#include "kernel/atomic.h"

// Starts the definition of a function that replaces libc's.
#define CURFEW_HOOK extern "C" __attribute__((visibility("default")))

// Defines `next_NAME` for this file, callable like NAME, which must be declared. The optional
// second argument is the symbol version to prefer, for a function that libc has several of.
#define CURFEW_NEXT(name, ...)                                                                     \
  [[gnu::section("curfew_next"), gnu::used,                                                        \
    gnu::aligned(8)]] static constinit ::curfew::hook::Symbol symbol_##name{#name __VA_OPT__(, )   \
                                                                                __VA_ARGS__};      \
  static constexpr ::curfew::hook::Next next_##name {                                              \
    &symbol_##name, ::curfew::hook::type_of(name)                                                  \
  }

namespace curfew::hook {

struct Symbol {
  const char *name;
  const char *version = nullptr;
  kernel::Atomic<void *> address{nullptr};
};

// Looks the symbol up and remembers it. Where libc has none, the result fails with ENOSYS.
[[gnu::cold]] void *find_next(Symbol &symbol);

// Looks up every CURFEW_NEXT of this shim. The loader isn't async-signal-safe, so a shim calls this
// from its constructor; a hook that runs before then looks up its own.
void find_every_next();

template <class Function> struct Type {};

template <class Result, class... Args> constexpr auto type_of(Result (* /*function*/)(Args...)) {
  return Type<Result(Args...)>{};
}

template <class Result, class... Args>
constexpr auto type_of(Result (* /*function*/)(Args..., ...)) {
  return Type<Result(Args..., ...)>{};
}

template <class Function> class Next {
public:
  constexpr Next(Symbol *symbol, Type<Function> /*type*/) : symbol_(symbol) {}

  [[gnu::always_inline]] Function *get() const {
    // Relaxed: the address is all that is published, and every thread finds the same one.
    void *address = symbol_->address.load(kernel::relaxed);
    return reinterpret_cast<Function *>(address != nullptr ? address : find_next(*symbol_));
  }

  template <class... Args> [[gnu::always_inline]] auto operator()(Args... args) const {
    return get()(args...);
  }

private:
  Symbol *symbol_;
};

} // namespace curfew::hook
