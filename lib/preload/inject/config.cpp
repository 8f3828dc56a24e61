#include "preload/inject/config.h"
#include "preload/inject/events.h"

#include "preload/hook/next.h"
#include "preload/hook/proc_file.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/look_up.h"
#include "preload/inject/hooks/stdio.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/log.h"
#include "preload/inject/scopes/scope.h"
#include "preload/rules/spelling.h"

#include <cstdlib>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

namespace curfew::preload {
namespace {

constinit rules::Settings settings;

// The process whose memory this is. The kernel clears its page in a child that gets a copy, however
// that was made; where it can't, only fork's handler tells.
constinit Relaxed<pid_t> unwiped_owner;
constinit Relaxed<pid_t> *owner = &unwiped_owner;

void move_owner_to_wiped_page() {
  void *page =
      mmap(nullptr, sizeof *owner, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (page != MAP_FAILED && madvise(page, sizeof *owner, MADV_WIPEONFORK) == 0) {
    owner = static_cast<Relaxed<pid_t> *>(page);
    *owner = unwiped_owner.get();
  }
}

bool is_glibc() { return &__register_atfork != nullptr; }

bool is_excepted() {
  if (settings.excepted().empty()) {
    return false;
  }
  const hook::KeepErrno keep;
  std::array<char, PATH_MAX> file{};
  kernel::sys(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", file.data(), file.size() - 1);
  const auto *started_as = reinterpret_cast<const char *>(getauxval(AT_EXECFN));
  return settings.excepts(file.data()) || settings.excepts(program_invocation_name) ||
         (started_as != nullptr && settings.excepts(started_as));
}

// Whether a process between the launcher and this one has added a seccomp filter.
bool is_confined() {
  bool confined = false;
  if (settings.filters) {
    hook::for_each_line("/proc/self/status", [&](const text::Writer &line) {
      if (std::string_view rest = line.view(); text::take_until(rest, ":") == "Seccomp_filters") {
        confined = text::to_number(text::trim(rest)) > settings.filters;
      }
    });
  }
  return confined;
}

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
  if (is_confined() || is_excepted()) {
    return;
  }
  config.settings = &settings;
  if (settings.error_exitcode && !settings.observe) {
    join_launchers_table();
  }
  if (settings.observe) {
    config.tracks_sockets = start_observing();
    config.shortest = kSampleEvery;
    return;
  }
  for (const rules::Rule &rule : settings.rules()) {
    config.tracks_sockets = config.tracks_sockets || rule.terms.bind_connections();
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

constinit kernel::Atomic<uint32_t> forks{0};

void count_fork() { forks.fetch_add(1); }

void take_over_memory() {
  count_fork();
  *owner = getpid();
  disown_epolls();
  forget_look_ups();
}

void after_fork_in_child() {
  if (!config.stands_aside || has_scopes()) {
    take_over_memory();
  }
}

void set_up() {
  *owner = getpid();
  config.shortest = kForever;
  if (!is_glibc()) {
    return;
  }
  if (has_scopes() || secure_getenv(rules::kVariable) != nullptr) {
    note_standard_error();
  }
  read_rules();
  config.wraps_signals = config.tracks_sockets || has_scopes();
  if (config.wraps_signals) {
    move_owner_to_wiped_page();
    hook_stdio();
  }
}

// This may allocate, which set_up must not: an allocator that is starting may be its caller.
[[gnu::constructor]] void on_load() {
  hook::find_every_next();
  if (started() && is_glibc()) {
    if (has_rules()) {
      find_sinks();
    }
    if (const int error = __register_atfork(count_fork, nullptr, after_fork_in_child, nullptr)) {
      warn("the limits can't apply to forked children", -error);
    }
  }
}

} // namespace

constinit Config config{};
constinit hook::Start started(set_up);

uint32_t fork_count() { return forks.load(); }

bool owns_memory() {
  if (*owner == 0) {
    take_over_memory();
  }
  return getpid() == *owner;
}

void stand_aside() {
  if (!has_rules() || !owns_memory()) {
    return;
  }
  const hook::KeepErrno keep;
  if (!settings.filters) {
    LogLine line;
    line << "warning: it is entering a sandbox, and has no watcher, so its limits end here";
    line.send();
  }
  config.stands_aside = true;
  config.tracks_sockets = false;
  config.wraps_signals = has_scopes();
  leave_all();
}

} // namespace curfew::preload
