#include "reach.h"

#include "preload/hook/program.h"
#include "preload/text/messages.h"
#include "watcher/access.h"

#include <unistd.h>

namespace curfew::inject {
namespace {

// The first thing in the rules that only the shim can do, or null.
const char *only_for_the_shim(const rules::Settings &settings) {
  for (const rules::Rule &rule : settings.observe ? settings.rules().first(0) : settings.rules()) {
    const auto is_set = [](const std::optional<int64_t> &value) { return value.value_or(0) != 0; };
    if (std::ranges::any_of(rule.terms.failure, is_set) ||
        std::ranges::any_of(rule.terms.delay, is_set)) {
      return "--fail and --delay";
    }
    if (rule.terms.bind_look_ups()) {
      return "--dns";
    }
    if (rule.to.is_path()) {
      return "the rules for socket paths";
    }
  }
  return nullptr;
}

// One line: a warning, or with --strict a refusal. Returns whether it is the latter.
template <class... Parts> bool falls_short(const Options &options, const Parts &...parts) {
  launch::complain(options.strict ? "" : "warning: ", parts...,
                   options.strict ? "; not going on, because of --strict" : "");
  return options.strict;
}

Reach check_process(const Options &options, const rules::Settings &settings, bool has_work) {
  if (const auto obstacle = obstacle_to(options.pid)) {
    launch::complain("can't watch process ", static_cast<uint64_t>(options.pid), ", since ",
                     obstacle->what, ": ", obstacle->change);
    return {.refused = true};
  }
  if (!has_work) {
    launch::complain("--pid needs --observe or a limit on connections, such as --read 30s");
    return {.refused = true};
  }
  const char *lost = only_for_the_shim(settings);
  return {.refused =
              lost != nullptr &&
              falls_short(options, lost, " can't apply to a process that is already running"),
          .watches = true};
}

} // namespace

Reach check_reach(const Options &options, const rules::Settings &settings) {
  const bool has_work = settings.observe || settings.shortest_on_connections() != time::kForever;
  if (options.pid != 0) {
    return check_process(options, settings, has_work);
  }
  const char *name = options.command[0];
  const bool wanted = has_work && !options.shim_only && name != nullptr;
  const auto obstacle = wanted ? obstacle_to_children() : std::nullopt;
  Reach reach{.watches = wanted && !obstacle};

  launch::Path path;
  const char *why =
      name != nullptr && launch::find_program(name, path) ? launch::out_of_reach(path) : nullptr;
  const text::Shown program{path.view()};
  if (obstacle && why != nullptr) {
    reach.refused = falls_short(options, "'", program, "' ", why, " and ", obstacle->what,
                                ", so the limits can't apply to it: ", obstacle->change);
  } else if (obstacle) {
    reach.refused =
        falls_short(options, obstacle->what,
                    ", so the limits can't apply to Go or static programs, or to others "
                    "that bypass the shim: ",
                    obstacle->change, ", or pass --shim-only");
  } else if (why != nullptr) {
    const bool watched = reach.watches && why != launch::kForeign &&
                         (geteuid() == 0 || launch::privileges_of(path.c_str()) == nullptr);
    if (const char *lost = watched ? only_for_the_shim(settings) : "the limits") {
      reach.refused =
          falls_short(options, "'", program, "' ", why, ", so ", lost,
                      " can't apply to it: `curfew run` can limit the whole run instead");
    }
  }
  return reach;
}

} // namespace curfew::inject
