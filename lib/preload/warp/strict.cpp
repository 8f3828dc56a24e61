#include "preload/warp/strict.h"

#include "preload/hook/reentry.h"
#include "preload/warp/environment.h"
#include "preload/warp/reach.h"
#include "preload/warp/shim.h"

namespace curfew::warp {
namespace {

[[gnu::noinline]] bool judge(Program program) {
  const hook::KeepErrno keep;
  launch::Path path;
  if (program.folder >= 0 && program.name[0] != '/') {
    path << "/proc/self/fd/" << static_cast<uint64_t>(program.folder)
         << (program.name[0] != '\0' ? "/" : "") << program.name;
  } else if (!program.is_searched_for) {
    path << program.name;
  } else if (!launch::find_program(program.name, path)) {
    return false;
  }
  const char *why = access(path.c_str(), X_OK) == 0 ? launch::out_of_reach(path) : nullptr;
  if (why == nullptr || is_loader(path.view())) {
    return false;
  }
  char target[PATH_MAX];
  const ssize_t size = program.folder >= 0 ? readlink(path.c_str(), target, sizeof target) : 0;
  region().refusal.record(size > 0 ? std::string_view(target, target + size) : path.view(), why);
  ring(region().doorbell);
  return true;
}

} // namespace

bool is_refused(Program program, char *const *environment) {
  return region().is_strict && !region().ended && program.name != nullptr &&
         !opts_out(environment) && judge(program);
}

} // namespace curfew::warp
