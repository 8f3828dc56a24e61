#include "pins.h"

#include "failure.h"
#include "options.h"

#include <bpf/bpf.h>
#include <filesystem>
#include <linux/magic.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

namespace curfew::trace {
namespace {

namespace fs = std::filesystem;

bool is_on_bpffs(const fs::path &path) {
  struct statfs system {};
  return statfs(path.c_str(), &system) == 0 && system.f_type == BPF_FS_MAGIC;
}

std::vector<fs::path> pins_in(const std::string &folder) {
  std::vector<fs::path> pins;
  std::error_code error;
  for (const fs::directory_entry &entry : fs::directory_iterator(folder, error)) {
    const std::string name = entry.path().filename();
    if (name == "curfew_outcomes" || name == "curfew_lost" || name.starts_with("curfew_probe_")) {
      pins.push_back(entry.path());
    }
  }
  if (error && error.value() != ENOENT) {
    throw Failure("can't look in " + shown(folder), error.value());
  }
  return is_on_bpffs(folder) ? pins : std::vector<fs::path>();
}

void make_folder(const std::string &folder) {
  const fs::path parent = (fs::absolute(folder) / "").parent_path().parent_path();
  if (folder == kUsualPinFolder && !is_on_bpffs(parent) &&
      mount("bpf", parent.c_str(), "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=0700") != 0) {
    throw Failure("can't mount the BPF file system on " + parent.string(), errno);
  }
  if (!is_on_bpffs(folder) && !is_on_bpffs(parent)) {
    throw Failure(shown(folder) + " isn't on a BPF file system: see 'mount -t bpf'");
  }
  if (mkdir(folder.c_str(), 0700) != 0 && errno != EEXIST) {
    throw Failure("can't make " + shown(folder), errno);
  }
}

} // namespace

void pin(const std::string &folder, const std::vector<std::pair<std::string, int>> &objects) {
  make_folder(folder);
  std::vector<fs::path> made;
  for (const auto &[name, fd] : objects) {
    const fs::path path = fs::path(folder) / name;
    if (const int error = -bpf_obj_pin(fd, path.c_str())) {
      for (const fs::path &earlier : made) {
        unlink(earlier.c_str());
      }
      throw error == EEXIST
          ? Failure("probes are pinned in " + shown(folder) + " already: use --unpin first")
          : Failure("can't pin " + shown(path.string()), error);
    }
    made.push_back(path);
  }
}

bool unpin(const std::string &folder) {
  const std::vector<fs::path> pins = pins_in(folder);
  for (const fs::path &path : pins) {
    if (unlink(path.c_str()) != 0) {
      throw Failure("can't remove " + shown(path.string()), errno);
    }
  }
  if (!pins.empty()) {
    rmdir(folder.c_str()); // it stays if anything else is in it
  }
  return !pins.empty();
}

} // namespace curfew::trace
