// An executable or shared object, and where its probe curfew:event is.
//
// libbpf can attach to a USDT probe by name, but the link that it then gives can't be pinned.
#pragma once

#include "kernel/fd.h"

#include <gelf.h>
#include <memory>
#include <string>
#include <vector>

namespace curfew::trace {

struct Site {
  uint64_t probe; // offsets in the file
  uint64_t semaphore;
  size_t record_register; // its offset among the saved registers
  bool doubtful;          // the kernel may raise another copy of the semaphore than is read
};

class ElfFile {
public:
  // A file that can't be read, or isn't ELF, has no sites and no interpreter.
  explicit ElfFile(const std::string &path);

  int error() const { return error_; }
  // The same for every path to the file.
  std::pair<dev_t, ino_t> identity() const { return identity_; }
  // In ns. It tells this file from an earlier one that had the same inode number.
  int64_t changed_at() const { return changed_at_; }
  // Leads to this very file, even if it has been replaced since.
  std::string stable_path() const;

  std::vector<Site> sites() const;
  std::string interpreter() const;

private:
  std::vector<GElf_Phdr> segments(uint32_t type) const;
  uint64_t offset_of(uint64_t address) const;
  bool is_mapped_twice(uint64_t offset) const;
  void add_site(std::string_view note, std::vector<Site> &sites) const;

  kernel::UniqueFd fd_;
  std::unique_ptr<Elf, int (*)(Elf *)> elf_{nullptr, elf_end};
  std::pair<dev_t, ino_t> identity_;
  int64_t changed_at_ = 0;
  int error_ = 0;
};

} // namespace curfew::trace
