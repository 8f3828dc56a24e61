#include "process_list.h"

#include "output/text.h"
#include "process/keeper/stop.h"
#include "process/keeper/walk.h"
#include "time/clock.h"

namespace curfew::command {
namespace {

void read_command_line(int directory, Resident &resident) {
  constexpr size_t kStep = 4096;
  const kernel::UniqueFd file = process::open_at(directory, "cmdline");
  char batch[kStep];
  ssize_t size = 0;
  while (file && (size = read(file.get(), batch, sizeof batch)) > 0) {
    const size_t length = resident.command_length + static_cast<size_t>(size);
    resident.command_line =
        static_cast<char *>(or_exit(std::realloc(resident.command_line, length)));
    std::copy_n(batch, size, resident.command_line + resident.command_length);
    resident.command_length = length;
  }
}

} // namespace

bool Resident::is_helper() const {
  return process::keeper::is_keeper(stat) || std::string_view(stat.name) == "group-witness";
}

ProcessList::~ProcessList() {
  for (const Resident &resident : residents()) {
    std::free(resident.command_line);
  }
  std::free(residents_);
}

bool ProcessList::take(pid_t root, pid_t only) {
  const time::Deadline hurry_from = time::after(kLongestLook);
  if (!listed_.reserve()) {
    return false;
  }
  process::keeper::Walk walk(root, process::keeper::Walk::kListing);
  while (walk.next()) {
    if (!walk.stat().alive() || (only != 0 && walk.pid() != only) || !listed_.insert(walk.pid())) {
      continue;
    }
    if (count_ == capacity_) {
      capacity_ = std::max<size_t>(16, 2 * capacity_);
      residents_ =
          static_cast<Resident *>(or_exit(std::realloc(residents_, capacity_ * sizeof(Resident))));
    }
    Resident &resident = residents_[count_++];
    resident = {walk.pid(), walk.stat(), nullptr, 0};
    if (time::now() < hurry_from) {
      read_command_line(walk.directory(), resident);
    }
  }
  return walk.works();
}

} // namespace curfew::command
