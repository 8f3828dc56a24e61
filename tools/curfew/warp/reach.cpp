#include "reach.h"

#include "preload/text/messages.h"
#include "preload/warp/reach.h"

#include <cstdlib>

namespace curfew::warp {
namespace {

// It may forget, which costs only a second warning.
bool is_first_warning_of(std::string_view program) {
  static constinit std::array<uint64_t, 8191> warned{};
  const uint64_t hash = hash_of(program);
  return std::exchange(warned[hash % warned.size()], hash) != hash;
}

bool has_opted_out(pid_t process) {
  bool found = false;
  for_each_piece(
      ProcPath({process, process}, "environ").c_str(), '\0', [&](std::string_view entry) {
        found = found || (text::take_until(entry, "=") == kRegionVariable && entry.empty());
      });
  return found;
}

// `process` is 0 for one that has yet to start.
void check_file(Region &region, launch::Path &path, pid_t process) {
  char resolved[PATH_MAX];
  const char *why = launch::out_of_reach(path);
  if (why == nullptr || realpath(path.c_str(), resolved) == nullptr || is_loader(resolved) ||
      (process != 0 && has_opted_out(process))) {
    return;
  }
  if (region.is_strict) {
    region.refusal.record(resolved, why);
  } else if (is_first_warning_of(resolved)) {
    launch::complain(
        "warning: '", text::Shown{resolved}, "' ", why,
        ", so it stays on the real clock, and the virtual one may jump while it waits");
  }
}

std::string_view text_in(std::span<const char> field) {
  return {field.data(), strnlen(field.data(), field.size())};
}

} // namespace

void check_program(Region &region, const char *name) {
  launch::Path path;
  if (launch::find_program(name, path)) {
    check_file(region, path, 0);
  }
}

void check_processes(Region &region, const Tree &tree) {
  for (Process &process : tree.processes()) {
    const Thread *main = process.has_run ? process.find(process.id) : nullptr;
    if (main != nullptr && main->state != 'Z' &&
        std::exchange(process.checked_name_hash, main->name_hash) != main->name_hash) {
      launch::Path path;
      path << "/proc/" << static_cast<uint64_t>(process.id) << "/exe";
      check_file(region, path, process.id);
    }
  }
}

bool report_refusal(const Region &region) {
  const Refusal &refusal = region.refusal;
  const bool has_one = refusal.is_written;
  if (has_one) {
    launch::complain("'", text::Shown{text_in(refusal.program)}, "' ",
                     text::Shown{text_in(refusal.reason)},
                     ", so it would stay on the real clock: ending the run, because of --strict");
  }
  return has_one;
}

} // namespace curfew::warp
