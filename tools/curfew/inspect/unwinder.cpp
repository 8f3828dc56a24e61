#include "unwinder.h"

#include "live_thread.h"
#include "mapped_files.h"
#include "registers.h"

#include <cstring>
#include <cxxabi.h>
#include <elfutils/libdwfl.h>
#include <filesystem>
#include <sstream>
#include <unistd.h>
#include <utility>

namespace curfew::command {
namespace {

constexpr size_t kMostFrames = 64;
constexpr size_t kMostProcesses = 32;

struct Unwinding {
  int pid = 0;
  const StackCopy *sample = nullptr;
  std::vector<Dwarf_Addr> addresses;
  Dwarf_Word frame_pointer = 0; // found on the stack, for a sample that has none

  Dwarf_Word saved_register(size_t offset) const {
    Dwarf_Word value = 0;
    std::memcpy(&value, static_cast<const char *>(sample->registers) + offset, sizeof value);
    return value;
  }
};

int find_elf(Dwfl_Module * /*module*/, void **unwinding, const char *name, Dwarf_Addr /*base*/,
             char **path, Elf ** /*elf*/) {
  const int pid = static_cast<Unwinding *>(*unwinding)->pid;
  const int fd = open_regular_file("/proc/" + std::to_string(live_thread_of(pid)) + "/root" + name);
  const int found = fd >= 0 ? fd : open_regular_file(name);
  *path = found >= 0 ? strdup(name) : nullptr;
  return found;
}

pid_t only_thread(Dwfl * /*dwfl*/, void *unwinding, void **thread) {
  return std::exchange(*thread, unwinding) == nullptr ? static_cast<Unwinding *>(unwinding)->pid
                                                      : 0;
}

bool read_stack(Dwfl * /*dwfl*/, Dwarf_Addr address, Dwarf_Word *word, void *unwinding) {
  const StackCopy &sample = *static_cast<Unwinding *>(unwinding)->sample;
  const uint64_t offset = address - sample.start;
  if (offset >= sample.bytes.size() || sample.bytes.size() - offset < sizeof *word) {
    return false;
  }
  std::memcpy(word, sample.bytes.data() + offset, sizeof *word);
  return true;
}

bool set_registers(Dwfl_Thread *thread, void *argument) {
  const auto &unwinding = *static_cast<Unwinding *>(argument);
  std::vector<Dwarf_Word> values;
  for (const Register &each : kRegisters) {
    const bool found = each.offset == kFramePointer && unwinding.frame_pointer != 0;
    values.push_back(found ? unwinding.frame_pointer : unwinding.saved_register(each.offset));
  }
  dwfl_thread_state_register_pc(thread, unwinding.saved_register(kProgramCounter));
  return dwfl_thread_state_registers(thread, 0, std::size(kRegisters), values.data());
}

int note_frame(Dwfl_Frame *frame, void *unwinding) {
  auto &addresses = static_cast<Unwinding *>(unwinding)->addresses;
  Dwarf_Addr address = 0;
  bool exact = false;
  if (!dwfl_frame_pc(frame, &address, &exact)) {
    return DWARF_CB_ABORT;
  }
  addresses.push_back(exact ? address : address - 1); // a return address is just past its call
  return addresses.size() < kMostFrames ? DWARF_CB_OK : DWARF_CB_ABORT;
}

// Where the instruction before `address` leads, if it is a direct call, or 0.
uint64_t callee_before([[maybe_unused]] int memory, [[maybe_unused]] uint64_t address) {
#if defined(__x86_64__)
  constexpr unsigned char kCall = 0xe8;
  unsigned char code[5] = {};
  int32_t distance = 0;
  if (pread(memory, code, sizeof code, static_cast<off_t>(address - sizeof code)) > 0 &&
      code[0] == kCall) {
    std::memcpy(&distance, code + 1, sizeof distance);
    return address + static_cast<uint64_t>(int64_t{distance});
  }
#endif
  return 0;
}

// Unwinding without a frame pointer ends at the first function that needs one. That function's
// frame is just below the address that a call to it left on the stack. Returns 0 if there is none.
Dwarf_Word find_frame_pointer(Dwfl *dwfl, Unwinding &unwinding) {
  const std::vector<Dwarf_Addr> &known = unwinding.addresses;
  Dwfl_Module *module = known.empty() ? nullptr : dwfl_addrmodule(dwfl, known.back());
  GElf_Off offset = 0;
  GElf_Sym symbol{};
  if (module == nullptr || dwfl_module_addrinfo(module, known.back(), &offset, &symbol, nullptr,
                                                nullptr, nullptr) == nullptr) {
    return 0;
  }
  size_t passed = 1;
  Dwarf_Word word = 0;
  for (Dwarf_Addr place = unwinding.sample->start; read_stack(dwfl, place, &word, &unwinding);
       place += sizeof word) {
    if (passed < known.size()) {
      passed += word - 1 == known[passed] ? 1 : 0;
    } else if (dwfl_addrmodule(dwfl, word) != nullptr &&
               callee_before(unwinding.sample->memory, word) == known.back() - offset) {
      return place - sizeof word;
    }
  }
  return 0;
}

void unwind(Dwfl *dwfl, Unwinding &unwinding, Dwarf_Word frame_pointer) {
  unwinding.frame_pointer = frame_pointer;
  unwinding.addresses.clear();
  dwfl_getthread_frames(dwfl, unwinding.pid, note_frame, &unwinding);
}

std::string demangled(const char *versioned) {
  const std::string plain(versioned, std::strcspn(versioned, "@"));
  const char *symbol = plain.c_str();
  const std::unique_ptr<char, void (*)(void *)> name(
      std::strncmp(symbol, "_Z", 2) == 0 ? abi::__cxa_demangle(symbol, nullptr, nullptr, nullptr)
                                         : nullptr,
      std::free);
  return name ? name.get() : symbol;
}

std::string describe(Dwfl *dwfl, Dwarf_Addr address) {
  std::ostringstream text;
  Dwfl_Module *module = dwfl_addrmodule(dwfl, address);
  if (module == nullptr) {
    text << "0x" << std::hex << address;
    return text.str();
  }
  const char *symbol = dwfl_module_addrname(module, address);
  text << (symbol != nullptr ? demangled(symbol) : "?") << " (";
  int line = 0;
  if (const char *source = dwfl_lineinfo(dwfl_module_getsrc(module, address), nullptr, &line,
                                         nullptr, nullptr, nullptr)) {
    text << std::filesystem::path(source).filename().string() << ':' << line << ')';
  } else {
    Dwarf_Addr start = 0;
    const char *file =
        dwfl_module_info(module, nullptr, &start, nullptr, nullptr, nullptr, nullptr, nullptr);
    text << std::filesystem::path(file).filename().string() << "+0x" << std::hex << address - start
         << ')';
  }
  return text.str();
}

} // namespace

struct Unwinder::Process {
  std::string mappings;
  Unwinding unwinding;
  std::unique_ptr<Dwfl, void (*)(Dwfl *)> dwfl{nullptr, dwfl_end};

  void load();
};

void Unwinder::Process::load() {
  static constexpr Dwfl_Callbacks kFiles{find_elf, dwfl_standard_find_debuginfo, nullptr, nullptr};
  static constexpr Dwfl_Thread_Callbacks kThread{only_thread,   nullptr, read_stack,
                                                 set_registers, nullptr, nullptr};
  dwfl.reset(dwfl_begin(&kFiles));
  const std::unique_ptr<FILE, int (*)(FILE *)> maps(fmemopen(mappings.data(), mappings.size(), "r"),
                                                    std::fclose);
  if (!dwfl || !maps) {
    return;
  }
  dwfl_linux_proc_maps_report(dwfl.get(), maps.get());
  dwfl_report_end(dwfl.get(), nullptr, nullptr);
  const auto tag = [](Dwfl_Module *, void **data, const char *, Dwarf_Addr, void *value) -> int {
    *data = value;
    return DWARF_CB_OK;
  };
  dwfl_getmodules(dwfl.get(), tag, &unwinding, 0);
  dwfl_attach_state(dwfl.get(), nullptr, unwinding.pid, &kThread, &unwinding);
}

void Unwinder::remember(int pid) {
  std::string mappings;
  for (const std::string &line : file_mappings(pid)) {
    mappings += line + '\n';
  }
  if (mappings.empty()) {
    return;
  }
  if (processes_.size() == kMostProcesses && !processes_.contains(pid)) {
    processes_.erase(processes_.begin());
  }
  std::shared_ptr<Process> &process = processes_[pid];
  if (!process || process->mappings != mappings) {
    process = std::make_shared<Process>();
    process->mappings = std::move(mappings);
    process->unwinding.pid = pid;
  }
}

std::vector<std::string> Unwinder::frames_of(const StackCopy &sample) {
  const int pid = sample.pid;
  remember(pid);
  const auto found = processes_.find(pid);
  if (found == processes_.end()) {
    return {};
  }
  Process &process = *found->second;
  if (!process.dwfl) {
    process.load();
  }
  if (!process.dwfl) {
    return {};
  }
  process.unwinding.sample = &sample;
  unwind(process.dwfl.get(), process.unwinding, 0);
  if (sample.memory >= 0) {
    if (const Dwarf_Word frame = find_frame_pointer(process.dwfl.get(), process.unwinding)) {
      unwind(process.dwfl.get(), process.unwinding, frame);
    }
  }
  std::vector<std::string> frames;
  for (const Dwarf_Addr address : process.unwinding.addresses) {
    frames.push_back(describe(process.dwfl.get(), address));
  }
  return frames;
}

} // namespace curfew::command
