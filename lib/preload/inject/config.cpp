#include "preload/inject/config.h"
#include "preload/inject/events.h"

#include "preload/hook/next.h"
#include "preload/inject/calls/look_up.h"
#include "preload/inject/hooks/stdio.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/log.h"
#include "preload/inject/scopes/scope.h"
#include "preload/rules/spelling.h"

#include <cstdlib>
#include <pthread.h>
#include <unistd.h>

namespace curfew::preload {
namespace {

constinit rules::Settings settings;
constinit Relaxed<pid_t> process;

void read_rules() {
  const char *words = secure_getenv(rules::kVariable);
  if (words == nullptr) {
    return;
  }
  LogLine problem;
  problem << rules::kVariable << " is ignored: ";
  if (!rules::parse_words(words, settings, problem)) {
    problem.send();
    return;
  }
  config.settings = &settings;
  if (settings.observe) {
    config.tracks_sockets = start_observing();
    config.shortest = kSampleEvery;
    return;
  }
  for (const rules::Rule &rule : settings.rules()) {
    config.tracks_sockets |= rule.terms.bind_connections();
    const auto consider = [](const std::optional<Duration> &length) {
      if (length.value_or(0) > 0) {
        config.shortest = std::min(config.shortest, length.value_or(0));
      }
    };
    std::ranges::for_each(rule.terms.limit, consider);
    std::ranges::for_each(rule.terms.delay, consider);
  }
  seed_faults();
}

void after_fork_in_child() {
  process = getpid();
  disown_epolls();
  forget_look_ups();
}

void set_up() {
  process = getpid();
  config.shortest = kForever;
  if (has_scopes() || secure_getenv(rules::kVariable) != nullptr) {
    note_standard_error();
  }
  read_rules();
  config.wraps_signals = config.tracks_sockets || has_scopes();
  if (config.wraps_signals) {
    hook_stdio();
  }
}

// This may allocate, which set_up must not: an allocator that is starting may be its caller.
[[gnu::constructor]] void on_load() {
  hook::find_every_next();
  if (started()) {
    find_sinks();
    if (const int error = pthread_atfork(nullptr, nullptr, after_fork_in_child)) {
      warn("the limits can't apply to forked children", -error);
    }
  }
}

} // namespace

constinit Config config{};
constinit hook::Start started(set_up);

bool owns_memory() { return getpid() == process; }

} // namespace curfew::preload
