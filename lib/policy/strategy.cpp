#include "policy/strategy.h"

#include "policy/timeout.h"

#include <cstring>
#include <tuple>

namespace curfew::policy {
namespace {

constexpr Strategy kBuiltIn[] = {
    {.name = CURFEW_WALK_AWAY,
     .enforce = nullptr,
     .takes = Strategy::kInner | Strategy::kThreads,
     .begin = walk_away},
    {CURFEW_CLOSEABLE, close_at_stop, Strategy::kInner},
    {CURFEW_INTERRUPT, interrupt, Strategy::kInner | Strategy::kSignal},
    {CURFEW_SUBPROCESS, run_in_subprocess, Strategy::kInner | Strategy::kProcessOptions},
    {CURFEW_AUTO_CHECK, auto_check, 0},
    {CURFEW_UNSAFE, jump_out, Strategy::kSignal},
};

struct Registered {
  Strategy strategy;
  const Registered *next;
  char name[CURFEW_LABEL_MAX];
};

constinit kernel::Atomic<const Registered *> registered{nullptr};

const Strategy *find_among(const Registered *entry, const char *name) {
  if (std::strcmp(name, kCooperative.name) == 0) {
    return &kCooperative;
  }
  for (const Strategy &strategy : kBuiltIn) {
    if (std::strcmp(name, strategy.name) == 0) {
      return &strategy;
    }
  }
  while (entry != nullptr && std::strcmp(name, entry->name) != 0) {
    entry = entry->next;
  }
  return entry != nullptr ? &entry->strategy : nullptr;
}

} // namespace

const Strategy *find_strategy(const char *name) { return find_among(registered.load(), name); }

int register_strategy(const char *name, curfew_strategy_fn fn, void *context) {
  auto entry = kernel::make_box<Registered>();
  if (!entry) {
    return -ENOMEM;
  }
  std::memcpy(entry->name, name, std::strlen(name) + 1);
  entry->strategy = {entry->name, run_registered, Strategy::kInner, fn, context};
  entry->next = registered.load();
  do {
    if (find_among(entry->next, name) != nullptr) {
      return -EEXIST;
    }
  } while (!registered.compare_exchange_weak(entry->next, entry.get()));
  std::ignore = entry.release(); // the list keeps it
  return 0;
}

Pending cooperate(const Timeout &policy, Context context) { return begin(policy.inner, context); }

void blame_error_on_stop(Outcome &outcome) {
  if (outcome.kind == CURFEW_OUTCOME_ERROR) {
    outcome.stop_if_scope_has();
  }
}

} // namespace curfew::policy
