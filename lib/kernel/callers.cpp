#include "kernel/callers.h"

#include "kernel/atomic.h"

#include <algorithm>
#include <cstring>
#include <link.h>
#include <optional>
#include <span>
#include <string_view>
#include <sys/auxv.h>
#include <utility>

#if __has_include(<execinfo.h>)
#include <execinfo.h>
#endif

namespace curfew::kernel {
namespace {

// They make calls on others' behalf.
constexpr std::string_view kGoBetweens[] = {
    "libc.so",  "libc-2.",  "libpthread",        "librt.",         "libresolv", "libnss_",
    "libasan.", "libtsan.", "libcurfew-preload", "libcurfew-warp", "ld-musl"};

// Each is in the table of calls that the tests try, or in tests/python.
constexpr std::string_view kTakeErrors[] = {"libcurl",    "libevent",   "libhiredis", "libldap",
                                            "libmariadb", "libpq.",     "libpq-",     "libpython",
                                            "libssh2",    "libsqlite3", "_psycopg."};
constexpr std::string_view kTakeTimeouts[] = {"libgio-", "libglib-"};

// Text by which a program is seen to have such code linked into it: Rust's standard library, Go's
// run-time, libev, libuv and ZeroMQ. The first letter is kept apart, or this table would match.
struct Sign {
  char first;
  char gap;
  char rest[22];
};
constexpr Sign kSignsOfOthers[] = {{'l', 0, "ibrary/std/src"},
                                   {'r', 0, "untime.goexit"},
                                   {'(', 0, "libev) "},
                                   {'U', 0, "V_THREADPOOL_SIZE"},
                                   {'s', 0, "ignaler.cpp"}};

class Module {
public:
  static std::optional<Module> at(uintptr_t address) {
    struct Search {
      uintptr_t address;
      std::optional<Module> found;
      bool first;
    } search{address, std::nullopt, true};
    dl_iterate_phdr(
        [](dl_phdr_info *info, size_t /*size*/, void *erased) {
          Search &state = *static_cast<Search *>(erased);
          const Module module(*info, std::exchange(state.first, false));
          state.found = module.holds(state.address) ? module : state.found;
          return state.found ? 1 : 0;
        },
        &search);
    return search.found;
  }

  bool holds(uintptr_t address) const {
    return std::any_of(segments_.begin(), segments_.end(), [&](const ElfW(Phdr) & segment) {
      return segment.p_type == PT_LOAD && address - (base_ + segment.p_vaddr) < segment.p_memsz;
    });
  }

  bool is_among(std::span<const std::string_view> names) const {
    const char *slash = std::strrchr(path_, '/');
    const char *name = slash != nullptr ? slash + 1 : path_;
    return std::any_of(names.begin(), names.end(), [&](std::string_view start) {
      return std::strncmp(name, start.data(), start.size()) == 0;
    });
  }

  Trust trust() const {
    constexpr std::string_view kLibrary[] = {"libcurfew.so"};
    if (is_among(kLibrary)) {
      return Trust::kOwn;
    }
    const bool of_python = std::strstr(path_, "/lib-dynload/") != nullptr;
    if (of_python || is_among(kTakeErrors)) {
      return Trust::kTakesErrors;
    }
    if (is_among(kTakeTimeouts)) {
      return Trust::kTakesTimeouts;
    }
    const bool has_ours = holds(reinterpret_cast<uintptr_t>(&trust_in_caller));
    const bool programs = is_program_ || has_ours || needs(kLibrary[0]);
    return programs && !has_others_code() ? Trust::kTakesErrors : Trust::kUnknown;
  }

private:
  Module(const dl_phdr_info &info, bool is_program)
      : base_(info.dlpi_addr), path_(info.dlpi_name != nullptr ? info.dlpi_name : ""),
        segments_(info.dlpi_phdr, info.dlpi_phnum), is_program_(is_program) {}

  bool needs(std::string_view library) const {
    const auto dynamic =
        std::find_if(segments_.begin(), segments_.end(),
                     [](const ElfW(Phdr) & one) { return one.p_type == PT_DYNAMIC; });
    if (dynamic == segments_.end()) {
      return false;
    }
    const auto *first = reinterpret_cast<const ElfW(Dyn) *>(base_ + dynamic->p_vaddr);
    uintptr_t names = 0;
    for (const ElfW(Dyn) *entry = first; entry->d_tag != DT_NULL; ++entry) {
      names = entry->d_tag == DT_STRTAB ? entry->d_un.d_ptr : names;
    }
    names += holds(names) ? 0 : base_; // only some loaders relocate it
    for (const ElfW(Dyn) *entry = first; entry->d_tag != DT_NULL; ++entry) {
      if (entry->d_tag == DT_NEEDED &&
          std::strncmp(reinterpret_cast<const char *>(names + entry->d_un.d_val), library.data(),
                       library.size()) == 0) {
        return true;
      }
    }
    return false;
  }

  // The search reads all of a module's constants, so its answer is kept, in an address's last bit.
  bool has_others_code() const {
    static constinit Atomic<uintptr_t> answers[16]{};
    const auto key = reinterpret_cast<uintptr_t>(segments_.data());
    Atomic<uintptr_t> &kept = answers[key / 4096 % std::size(answers)];
    uintptr_t answer = kept.load();
    if ((answer & ~uintptr_t{1}) != key) {
      answer = key | (search_for_signs() ? 1 : 0);
      kept.store(answer);
    }
    return (answer & 1) != 0;
  }

  bool search_for_signs() const {
    const auto is_constant = [](const ElfW(Phdr) & one) {
      return one.p_type == PT_LOAD && (one.p_flags & (PF_R | PF_W)) == PF_R;
    };
    // Where code has a segment of its own, constants follow it.
    bool past_code = false;
    const ElfW(Phdr) *code = nullptr;
    for (const ElfW(Phdr) & segment : segments_) {
      if (is_constant(segment) && (segment.p_flags & PF_X) != 0) {
        code = &segment;
      } else if (is_constant(segment)) {
        past_code = code != nullptr;
        if (shows_a_sign(segment)) {
          return true;
        }
      }
    }
    return !past_code && code != nullptr && shows_a_sign(*code);
  }

  // A sanitizer would object to memmem across the gaps between variables.
  __attribute__((no_sanitize("address", "thread"))) bool shows_a_sign(const ElfW(Phdr) &
                                                                      segment) const {
    bool begins[256]{};
    for (const Sign &sign : kSignsOfOthers) {
      begins[static_cast<uint8_t>(sign.first)] = true;
    }
    const auto *text = reinterpret_cast<const char *>(base_ + segment.p_vaddr);
    for (size_t at = 0; at + sizeof(Sign) < segment.p_filesz; ++at) {
      if (!begins[static_cast<uint8_t>(text[at])]) {
        continue;
      }
      for (const Sign &sign : kSignsOfOthers) {
        size_t same = 0;
        while (sign.rest[same] != '\0' && sign.rest[same] == text[at + 1 + same]) {
          ++same;
        }
        if (sign.rest[same] == '\0' && sign.first == text[at]) {
          return true;
        }
      }
    }
    return false;
  }

  uintptr_t base_;
  const char *path_;
  std::span<const ElfW(Phdr)> segments_;
  bool is_program_;
};

// Empty for a go-between.
std::optional<Trust> trust_at(uintptr_t address) {
  const std::optional<Module> module = Module::at(address);
  if (module && module->is_among(kGoBetweens)) {
    return std::nullopt;
  }
  return module ? module->trust() : Trust::kUnknown;
}

// With no unwinder, the caller may be any module that is loaded.
[[maybe_unused]] Trust trust_in_every_module() {
  constexpr uintptr_t kVdsoHeaders = 4096;
  const int distrusted = dl_iterate_phdr(
      [](dl_phdr_info *info, size_t /*size*/, void * /*unused*/) {
        const auto address = reinterpret_cast<uintptr_t>(info->dlpi_phdr);
        const bool is_vdso = address - getauxval(AT_SYSINFO_EHDR) < kVdsoHeaders;
        const auto trust = is_vdso ? std::nullopt : trust_at(address);
        return trust && trust != Trust::kOwn && trust != Trust::kTakesErrors ? 1 : 0;
      },
      nullptr);
  return distrusted != 0 ? Trust::kUnknown : Trust::kTakesErrors;
}

std::span<void *> unwind([[maybe_unused]] std::span<void *> room) {
#if __has_include(<execinfo.h>)
  return room.first(static_cast<size_t>(backtrace(room.data(), static_cast<int>(room.size()))));
#else
  return {};
#endif
}

} // namespace

Trust trust_in_caller(uintptr_t interrupted_at) {
  if (const auto trust = interrupted_at != 0 ? trust_at(interrupted_at) : std::nullopt) {
    return *trust;
  }
  void *room[32];
  bool reached = interrupted_at == 0;
  for (const void *frame : unwind(room)) {
    const auto address = reinterpret_cast<uintptr_t>(frame);
    // A return address may lie just past the end of its function.
    if (const auto trust = reached ? trust_at(address - 1) : std::nullopt) {
      return *trust;
    }
    reached = reached || address == interrupted_at;
  }
#if __has_include(<execinfo.h>)
  return Trust::kUnknown;
#else
  return trust_in_every_module();
#endif
}

void prepare_to_find_callers() {
  static constinit Atomic<bool> prepared{false};
  if (!prepared.load()) {
    void *room[1];
    unwind(room);
    prepared.store(true);
  }
}

bool in_same_module(const void *one, const void *other) {
  const std::optional<Module> module = Module::at(reinterpret_cast<uintptr_t>(one));
  return module && module->holds(reinterpret_cast<uintptr_t>(other));
}

} // namespace curfew::kernel
