#include "tracer.h"

#include "failure.h"
#include "inspect/registers.h"
#include "needs.h"
#include "telemetry/fields.h"

#include <bpf/bpf.h>
#include <sys/stat.h>
#include <unistd.h>
#include <utility>

extern "C" const unsigned char curfew_bpf_object[];
extern "C" const unsigned long curfew_bpf_object_size;

namespace curfew::trace {
namespace {

#define SAME_PLACE(member) (offsetof(record_head, member) == offsetof(curfew_event, member))
static_assert(SAME_PLACE(kind) && SAME_PLACE(phase) && SAME_PLACE(outcome) && SAME_PLACE(flags) &&
              SAME_PLACE(budget) && SAME_PLACE(elapsed) && SAME_PLACE(overrun));
static_assert(RECORD_SIZE == sizeof(curfew_event) &&
              FIRST_RECORD_SIZE == offsetof(curfew_event, origin) &&
              RECORD_NAME_OFFSET == offsetof(curfew_event, name) &&
              RECORD_NAME_OFFSET + sizeof(curfew_key::name) == offsetof(curfew_event, strategy) &&
              sizeof(curfew_key::strategy) == sizeof(curfew_event::strategy));
static_assert(+OUTCOME_OK == CURFEW_OUTCOME_OK && +OUTCOME_ERROR == CURFEW_OUTCOME_ERROR &&
              +OUTCOME_CANCELLED == CURFEW_OUTCOME_CANCELLED &&
              +OUTCOME_FIRST_TIMEOUT == CURFEW_OUTCOME_TIMEOUT &&
              +RECORD_INHERITED == CURFEW_EVENT_INHERITED && CURFEW_PHASE_INSTANT == 0 &&
              +PHASE_FINISH == CURFEW_PHASE_FINISH);
static_assert(command::kRegistersSize <= sizeof(message_with_stack::registers));

constexpr uint32_t kRingBytes = 1 << 22;
constexpr uint32_t kRingBytesForStacks = 1 << 24;

[[noreturn]] void explain(const char *what, int error) {
  if (error == EPERM || error == EACCES) {
    throw Failure(std::string("no permission to ") + what + ": " + kRightsNeeded);
  }
  if (error == ENOSYS) {
    throw Failure("this kernel or sandbox has no eBPF: it takes CONFIG_BPF_SYSCALL");
  }
  if (const char *lack = what_the_kernel_lacks()) {
    throw Failure(lack);
  }
  throw Failure(std::string("can't ") + what + " (it takes Linux 5.15; --verbose says more)",
                error);
}

settings settings_for(const Options &options, int ancestor) {
  struct stat own_namespace {};
  if (stat("/proc/self/ns/pid", &own_namespace) != 0) {
    throw Failure("can't read /proc/self/ns/pid", errno);
  }
  const bool silent = options.quiet || options.action == Options::Action::kPin;
  return {.send = silent        ? SEND_NOTHING
                  : options.all ? SEND_ALL
                                : SEND_PROBLEMS,
          .with_stack = options.stack,
          .ancestor = static_cast<uint32_t>(ancestor),
          .pid_namespace = static_cast<uint32_t>(own_namespace.st_ino),
          .registers_size = command::kRegistersSize,
          .stack_pointer_offset = command::kStackPointer};
}

std::string kind_of(int kind) {
  const std::string name = telemetry::kind_name(kind);
  return kind > CURFEW_EVENT_USER ? name + "+" + std::to_string(kind - CURFEW_EVENT_USER) : name;
}

} // namespace

Tracer::Tracer(const Options &options, int ancestor, Receiver receiver)
    : receiver_(std::move(receiver)) {
  if (!options.verbose) {
    libbpf_set_print(nullptr);
  }
  bpf_object_open_opts how{};
  how.sz = sizeof how;
  how.object_name = "curfew";
  object_.reset(bpf_object__open_mem(curfew_bpf_object, curfew_bpf_object_size, &how));
  if (!object_) {
    throw Failure("can't read the built-in BPF program", errno);
  }
  const settings chosen = settings_for(options, ancestor);
  bpf_map__set_initial_value(map(".rodata.settings"), &chosen, sizeof chosen);
  bpf_map__set_max_entries(map("curfew_events"), chosen.send == SEND_NOTHING ? getpagesize()
                                                 : options.stack             ? kRingBytesForStacks
                                                                             : kRingBytes);
  if (const int error = bpf_object__load(object_.get())) {
    explain("load a BPF program", -error);
  }
  ring_.reset(ring_buffer__new(events_fd(), on_message, this, nullptr));
  if (!ring_) {
    explain("read events", errno);
  }
}

bpf_map *Tracer::map(const char *name) const {
  return bpf_object__find_map_by_name(object_.get(), name);
}

// Returns false if the thread has ended.
bool Tracer::place(const Probed &file, int thread, std::vector<Link> &links) {
  for (const Site &site : file.sites) {
    bpf_uprobe_opts how{};
    how.sz = sizeof how;
    how.ref_ctr_offset = site.semaphore;
    how.bpf_cookie = site.record_register;
    bpf_link *link =
        bpf_program__attach_uprobe_opts(bpf_object__next_program(object_.get(), nullptr), thread,
                                        file.elf.stable_path().c_str(), site.probe, &how);
    if (link == nullptr && errno == ESRCH) {
      return false;
    }
    if (link == nullptr) {
      explain("attach a probe", errno);
    }
    links.emplace_back(link);
  }
  return true;
}

bool Tracer::attach(ElfFile file, int thread) {
  const auto identity = file.identity();
  if (file.error() != 0 || probed_.contains(identity) ||
      std::exchange(examined_.try_emplace(identity, -1).first->second, file.changed_at()) ==
          file.changed_at()) {
    return false;
  }
  std::vector<Site> sites = file.sites();
  if (sites.empty()) {
    return false;
  }
  Probed fresh{std::move(file), std::move(sites)};
  place(fresh, thread, links_); // if the thread has ended, move_to makes up for it
  doubtful_ = doubtful_ || fresh.sites.front().doubtful;
  probed_.emplace(identity, std::move(fresh));
  return true;
}

// The old probes go last, since removing one is slow.
bool Tracer::move_to(int thread) {
  std::vector<Link> moved;
  const bool placed = std::ranges::all_of(
      probed_, [&](const auto &entry) { return place(entry.second, thread, moved); });
  links_.swap(moved);
  return placed;
}

std::vector<std::pair<std::string, int>> Tracer::objects() const {
  std::vector<std::pair<std::string, int>> all;
  for (const char *name : {"curfew_outcomes", "curfew_lost"}) {
    all.emplace_back(name, bpf_map__fd(map(name)));
  }
  for (size_t index = 0; index < links_.size(); ++index) {
    all.emplace_back("curfew_probe_" + std::to_string(index), bpf_link__fd(links_[index].get()));
  }
  return all;
}

int Tracer::events_fd() const { return bpf_map__fd(map("curfew_events")); }

// A negative result makes libbpf stop after this message.
int Tracer::on_message(void *self, void *data, size_t size) {
  auto &tracer = *static_cast<Tracer *>(self);
  const bool has_stack = size >= sizeof(message_with_stack);
  tracer.receiver_(*static_cast<const message *>(data),
                   has_stack ? static_cast<const message_with_stack *>(data) : nullptr);
  return --tracer.batch_left_ == 0 ? -EAGAIN : 0;
}

void Tracer::receive(bool all) {
  constexpr size_t kBatch = 256; // so that a flood doesn't shut out signals and the table
  batch_left_ = all ? SIZE_MAX : kBatch;
  ring_buffer__consume(ring_.get());
}

Tally Tracer::tally() const {
  Tally tally;
  const int outcomes = bpf_map__fd(map("curfew_outcomes"));
  std::map<std::tuple<int, std::string, std::string>, Row> rows;
  curfew_key key{};
  for (const curfew_key *last = nullptr; bpf_map_get_next_key(outcomes, last, &key) == 0;
       last = &key) {
    curfew_counts counts{};
    bpf_map_lookup_elem(outcomes, &key, &counts);
    const Row blank{kind_of(key.kind & ~KIND_OVERDUE), std::string(telemetry::text_of(key.name)),
                    std::string(telemetry::text_of(key.strategy))};
    Row &row = rows.try_emplace({key.kind & ~KIND_OVERDUE, blank.name, blank.strategy}, blank)
                   .first->second;
    if ((key.kind & KIND_OVERDUE) != 0) {
      row.overdue = counts.calls;
    } else {
      row.counts = counts;
    }
  }
  for (auto &entry : rows) {
    tally.rows.push_back(std::move(entry.second));
  }
  const uint32_t only = 0;
  bpf_map_lookup_elem(bpf_map__fd(map("curfew_lost")), &only, &tally.losses);
  return tally;
}

} // namespace curfew::trace
