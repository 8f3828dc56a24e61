#include "layouts.h"

#include "process/procfs.h"

#include <algorithm>
#include <cstring>
#include <elf.h>
#include <span>

namespace curfew::command {
namespace {

constexpr size_t kMostCopies = 64;
constexpr size_t kMostSegments = 64;
constexpr size_t kMostNoteBytes = 4096;

bool is_usable(const core::Layout &layout) {
  const auto fits = [&](uint32_t offset, uint64_t size) {
    return offset + size <= layout.node_size;
  };
  return layout.version == core::Layout::kVersion && layout.size >= sizeof layout &&
         layout.node_size <= kLargestNode && fits(layout.name, layout.name_size) &&
         layout.live_mask != 0 && layout.reason_mask != 0 &&
         std::ranges::all_of(
             std::initializer_list<uint32_t>{layout.state, layout.handle, layout.above,
                                             layout.outer, layout.owner, layout.start,
                                             layout.deadline, layout.inherited, layout.parent,
                                             layout.idle, layout.stopped_at},
             [&](uint32_t offset) { return fits(offset, sizeof(uint64_t)); });
}

// The address that our note among these leads to, or 0.
uint64_t follow_note(const Memory &memory, uint64_t address, const Elf64_Phdr &segment) {
  char notes[kMostNoteBytes];
  const size_t size = std::min<uint64_t>(segment.p_filesz, sizeof notes);
  if (!memory.read(address, notes, size)) {
    return 0;
  }
  // Whatever the segment says: mold puts notes of both alignments in one, and calls that 8.
  const auto aligned = [](uint64_t offset) { return (offset + 3) / 4 * 4; };
  Elf64_Nhdr note{};
  for (uint64_t next = 0; next + sizeof note <= size;) {
    std::memcpy(&note, notes + next, sizeof note);
    const char *owner = notes + next + sizeof note;
    const uint64_t body = aligned(next + sizeof note + note.n_namesz);
    next = aligned(body + note.n_descsz);
    int32_t distance = 0;
    if (next <= size && note.n_type == CURFEW_NOTE_TYPE && note.n_descsz == sizeof distance &&
        std::string_view(owner, note.n_namesz) ==
            std::string_view(CURFEW_NOTE_OWNER, sizeof CURFEW_NOTE_OWNER)) {
      std::memcpy(&distance, notes + body, sizeof distance);
      return address + body + static_cast<uint64_t>(int64_t{distance});
    }
  }
  return 0;
}

// For the file whose start is mapped at `base`: the address of its layout, or 0.
uint64_t layout_of_file(const Memory &memory, uint64_t base) {
  const auto header = memory.at<Elf64_Ehdr>(base);
  Elf64_Phdr table[kMostSegments];
  const std::span segments(table, std::min<size_t>(header.e_phnum, kMostSegments));
  if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_ident[EI_CLASS] != ELFCLASS64 ||
      !memory.read(base + header.e_phoff, table, segments.size_bytes())) {
    return 0;
  }
  const auto first = std::ranges::find(segments, uint32_t{PT_LOAD}, &Elf64_Phdr::p_type);
  for (const Elf64_Phdr &segment : segments) {
    if (segment.p_type != PT_NOTE || first == segments.end()) {
      continue;
    }
    const uint64_t bias = base - (first->p_vaddr - first->p_offset);
    if (const uint64_t address = follow_note(memory, bias + segment.p_vaddr, segment)) {
      return address;
    }
  }
  return 0;
}

// A line of the maps: "START-END ACCESS OFFSET DEVICE INODE PATH".
struct Mapping {
  uint64_t start;
  uint64_t offset;
  uint64_t inode;
  bool is_private = false;
  bool executable = false;

  explicit Mapping(std::string_view line) : start(process::take_number(line, 16)) {
    process::skip_fields(line, 1);
    if (line.size() > 3) {
      executable = line[2] == 'x';
      is_private = line[3] == 'p';
    }
    process::skip_fields(line, 1);
    offset = process::take_number(line, 16);
    process::skip_fields(line, 2);
    inode = process::take_number(line);
  }
};

} // namespace

// Only files with code in them are touched, since reading a device's mapping can have an effect.
// In a small file several segments can start in the first page, and the lowest is the base.
void find_layouts(int maps, const Memory &memory, Layouts &found) {
  uint64_t base = 0;
  uint64_t inode = 0;
  process::for_each_piece(maps, '\n', [&](std::string_view line) {
    const Mapping mapping(line);
    const auto has = [&](std::string_view part) {
      return line.find(part) != std::string_view::npos;
    };
    if (mapping.inode == 0 || !mapping.is_private) {
      return;
    }
    if (mapping.offset == 0 && (mapping.inode != inode || base == 0 || !mapping.executable)) {
      base = mapping.start;
      inode = mapping.inode;
    }
    if (!mapping.executable || mapping.inode != inode || base == 0) {
      return;
    }
    found.warped = found.warped || has("/libcurfew-warp") || has("/libfaketime");
    const uint64_t address = layout_of_file(memory, std::exchange(base, 0));
    const auto layout = address != 0 ? memory.at<core::Layout>(address) : core::Layout{};
    core::Layout *place =
        is_usable(layout) && found.known.size() < kMostCopies ? found.known.add() : nullptr;
    if (place != nullptr) {
      *place = layout;
    } else if (address != 0 || has("/libcurfew.so")) {
      found.unknown = true;
    }
  });
}

} // namespace curfew::command
