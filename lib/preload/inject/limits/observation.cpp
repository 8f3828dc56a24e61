#include "preload/inject/limits/observation.h"

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "preload/inject/limits/descriptors.h"
#include "preload/inject/limits/names.h"
#include "preload/inject/log.h"
#include "preload/rules/waits.h"
#include "preload/text/slices.h"
#include "time/clock.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

namespace curfew::preload {
namespace {

using rules::Waits;

constinit Waits *waits = nullptr;
constinit pid_t printer = 0; // the process that prints the table, if the launcher doesn't

Waits *map_table(int fd) {
  void *memory = mmap(nullptr, sizeof(Waits), PROT_READ | PROT_WRITE,
                      MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);
  return memory != MAP_FAILED ? static_cast<Waits *>(memory) : nullptr;
}

// The launcher may have ended, and its process id may be another's by now.
Waits *join_table(const char *path) {
  char target[32]{};
  if (readlink(path, target, sizeof target - 1) < 0 ||
      !text::starts_with(target, "/memfd:curfew-waits")) {
    return nullptr;
  }
  const kernel::UniqueFd fd(kernel::sys_int(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC));
  struct stat status {};
  const bool fits = fd && fstat(fd.get(), &status) == 0 && status.st_size == sizeof(Waits);
  Waits *table = fits ? map_table(fd.get()) : nullptr;
  return table != nullptr && table->is_created() ? table : nullptr;
}

[[gnu::destructor]] void on_unload() {
  if (waits == nullptr || config.stands_aside || !config.settings->observe) {
    return;
  }
  for (uint32_t index = 0; index < record_count(); ++index) {
    if (Connection *open = record_at(index); open != nullptr && open->observed) {
      sample(*open, {}, time::now());
    }
  }
  // Each program of a tree has its own table then, and most have nothing in it.
  if (printer == getpid() && !waits->is_empty()) {
    waits->print(write_log);
  }
}

} // namespace

void join_launchers_table() { waits = join_table(config.settings->table.data()); }

bool tell_launcher_of_expiry() {
  if (waits != nullptr) {
    waits->note_expiry();
  }
  return waits != nullptr;
}

bool start_observing() {
  join_launchers_table();
  if (waits == nullptr) {
    waits = map_table(-1);
    printer = getpid();
  }
  if (waits == nullptr) {
    warn("nothing can be observed", -errno);
  }
  return waits != nullptr;
}

void observe(Connection &connection, const rules::Address &to, bool is_new) {
  PeerText peer;
  describe_peer(to, connection.name, peer << (connection.accepted ? "clients of " : ""));
  connection.row = waits->row_for(peer.view());
  connection.observed = true;
  if (is_new) {
    waits->count_connection(connection.row);
  }
}

void sample(Connection &connection, Wants wants, Deadline now) {
  const auto record = [&](rules::Limit limit, Deadline until) {
    if (const Deadline start = connection.start_of(limit); start != kNever) {
      waits->record(connection.row, limit, until.since(start));
    }
  };
  const Phase phase = connection.phase.load();
  if (phase == Phase::kFresh) {
    return;
  }
  connection.sampled = now;
  record(rules::kTotal, now);
  if (phase == Phase::kConnecting) {
    record(rules::kConnect, now);
    return;
  }
  for (const Direction way : kDirections) {
    const Side &side = connection.side[way];
    if (wants[way]) {
      record(limit_for(way), side.is_watched(now) ? now : side.last_look.get());
    }
  }
  if (wants[kIn] && !connection.accepted) {
    record(rules::kReply, now);
  }
}

void record_look_up(std::string_view name, Duration waited) {
  PeerText peer;
  waits->record(waits->row_for((peer << text::Shown{name}).view()), rules::kDns, waited);
}

} // namespace curfew::preload
