#include "elf_file.h"

#include "inspect/mapped_files.h"
#include "inspect/registers.h"
#include "time/deadline.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <sys/stat.h>
#include <unistd.h>

namespace curfew::trace {
namespace {

using namespace std::string_view_literals;

constexpr uint32_t kProbeNote = 3;
constexpr std::string_view kProbeNoteOwner = "stapsdt\0"sv;

} // namespace

ElfFile::ElfFile(const std::string &path) : fd_(command::open_regular_file(path)) {
  struct stat status {};
  if (!fd_ || fstat(fd_.get(), &status) != 0) {
    error_ = errno;
    return;
  }
  identity_ = {status.st_dev, status.st_ino};
  changed_at_ = status.st_ctim.tv_sec * time::kSecond + status.st_ctim.tv_nsec;
  elf_version(EV_CURRENT);
  elf_.reset(elf_begin(fd_.get(), ELF_C_READ, nullptr));
}

std::string ElfFile::stable_path() const { return command::path_through(fd_.get()); }

std::vector<GElf_Phdr> ElfFile::segments(uint32_t type) const {
  std::vector<GElf_Phdr> found;
  GElf_Phdr segment{};
  for (int index = 0; gelf_getphdr(elf_.get(), index, &segment) != nullptr; ++index) {
    if (segment.p_type == type) {
      found.push_back(segment);
    }
  }
  return found;
}

// 0 if the address isn't in the file.
uint64_t ElfFile::offset_of(uint64_t address) const {
  for (const GElf_Phdr &segment : segments(PT_LOAD)) {
    if (address >= segment.p_vaddr && address - segment.p_vaddr < segment.p_filesz) {
      return address - segment.p_vaddr + segment.p_offset;
    }
  }
  return 0;
}

// Whether an earlier writable segment has the same page, so that the kernel would write there.
bool ElfFile::is_mapped_twice(uint64_t offset) const {
  const auto page = static_cast<uint64_t>(getpagesize());
  return std::ranges::any_of(segments(PT_LOAD), [&](const GElf_Phdr &segment) {
    const uint64_t end = segment.p_offset + segment.p_filesz;
    return (segment.p_flags & PF_W) != 0 && end <= offset && (end - 1) / page == offset / page;
  });
}

// A note is three addresses, then the provider, the probe and its arguments, each with a NUL.
void ElfFile::add_site(std::string_view note, std::vector<Site> &sites) const {
  constexpr std::string_view kOurs = "curfew\0event\0"
                                     "8@"sv;
  struct {
    uint64_t probe;
    uint64_t base;
    uint64_t semaphore;
  } addresses{};
  if (note.size() < sizeof addresses || !note.substr(sizeof addresses).starts_with(kOurs)) {
    return;
  }
  std::memcpy(&addresses, note.data(), sizeof addresses);
  note.remove_prefix(sizeof addresses + kOurs.size());
  const auto *first = std::ranges::find(command::kRegisters, note.substr(0, note.find(' ')),
                                        &command::Register::name);
  const uint64_t probe = offset_of(addresses.probe);
  const uint64_t semaphore = offset_of(addresses.semaphore);
  if (first != std::end(command::kRegisters) && probe != 0 && semaphore != 0) {
    sites.push_back({probe, semaphore, first->offset, is_mapped_twice(semaphore)});
  }
}

std::vector<Site> ElfFile::sites() const {
  std::vector<Site> sites;
  for (Elf_Scn *section = nullptr; (section = elf_nextscn(elf_.get(), section)) != nullptr;) {
    GElf_Shdr header{};
    if (gelf_getshdr(section, &header) == nullptr || header.sh_type != SHT_NOTE) {
      continue;
    }
    Elf_Data *data = elf_getdata(section, nullptr);
    GElf_Nhdr note{};
    size_t owner = 0;
    size_t body = 0;
    for (size_t next = 0; (next = gelf_getnote(data, next, &note, &owner, &body)) != 0;) {
      const auto *bytes = static_cast<const char *>(data->d_buf);
      if (note.n_type == kProbeNote &&
          std::string_view(bytes + owner, note.n_namesz) == kProbeNoteOwner) {
        add_site({bytes + body, note.n_descsz}, sites);
      }
    }
  }
  return sites;
}

std::string ElfFile::interpreter() const {
  for (const GElf_Phdr &segment : segments(PT_INTERP)) {
    if (const Elf_Data *data = elf_getdata_rawchunk(
            elf_.get(), static_cast<int64_t>(segment.p_offset), segment.p_filesz, ELF_T_BYTE)) {
      const auto *text = static_cast<const char *>(data->d_buf);
      return {text, strnlen(text, data->d_size)};
    }
  }
  return {};
}

} // namespace curfew::trace
