#include "process/image.h"

#include "kernel/pidfd.h"
#include "kernel/syscall.h"
#include "process/keeper/program.h"

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <iterator>
#include <new>
#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

// The linker defines these, at the two ends of the section.
extern "C" [[gnu::visibility("hidden")]] const char __start_curfew_keeper[];
extern "C" [[gnu::visibility("hidden")]] const char __stop_curfew_keeper[];

// Every sanitizer's run-time library has this.
extern "C" [[gnu::weak, gnu::visibility("default")]] void __sanitizer_set_report_path(const char *);

namespace curfew::process {
namespace {

#ifdef __aarch64__
constexpr Elf64_Half kMachine = EM_AARCH64;
#else
constexpr Elf64_Half kMachine = EM_X86_64;
#endif

// One segment holds the head and, a page later, the code. The code keeps its place within a page,
// as arm64's addressing needs. A host that isn't position-independent lies in the lowest 4 GiB, and
// its code keeps its whole address.
void lay_out(keeper::Image &image, const Plan &plan, const keeper::Stdio &stdio, char **words) {
  image.head.plan = plan;
  image.stdio = stdio;
  image.words = words;

  const auto page = static_cast<uintptr_t>(getpagesize());
  const auto start = reinterpret_cast<uintptr_t>(__start_curfew_keeper);
  const bool fixed = start <= UINT32_MAX;
  image.code = __start_curfew_keeper;
  image.code_size = reinterpret_cast<uintptr_t>(__stop_curfew_keeper) - start;
  image.code_offset = page + start % page;
  const uintptr_t base = fixed ? start - image.code_offset : 0;
  const size_t size = image.code_offset + image.code_size;

  Elf64_Ehdr &file = image.head.file;
  std::memcpy(file.e_ident, ELFMAG, SELFMAG);
  file.e_ident[EI_CLASS] = ELFCLASS64;
  file.e_ident[EI_DATA] = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? ELFDATA2LSB : ELFDATA2MSB;
  file.e_ident[EI_VERSION] = EV_CURRENT;
  file.e_type = fixed ? ET_EXEC : ET_DYN;
  file.e_machine = kMachine;
  file.e_version = EV_CURRENT;
  file.e_entry =
      base + image.code_offset + (reinterpret_cast<uintptr_t>(keeper::entry_point()) - start);
  file.e_phoff = offsetof(keeper::Head, segments);
  file.e_ehsize = sizeof file;
  file.e_phentsize = sizeof(Elf64_Phdr);
  file.e_phnum = static_cast<Elf64_Half>(std::size(image.head.segments));

  image.head.segments[0] = {.p_type = PT_LOAD,
                            .p_flags = PF_R | PF_X,
                            .p_offset = 0,
                            .p_vaddr = base,
                            .p_paddr = base,
                            .p_filesz = size,
                            .p_memsz = size,
                            .p_align = page};
  image.head.segments[1].p_type = PT_GNU_STACK;
  image.head.segments[1].p_flags = PF_R | PF_W;
}

bool may_carry() {
  const char *choice = secure_getenv("CURFEW_KEEPER");
  return CURFEW_CAN_CARRY && (choice == nullptr || std::strcmp(choice, "fork") != 0);
}

bool has_ended(pid_t child) {
  siginfo_t info{};
  constexpr int kOnlyLook = WEXITED | WNOHANG | WNOWAIT | __WALL;
  const long looked = kernel::sys(SYS_waitid, P_PID, child, &info, kOnlyLook, nullptr);
  return looked == -ECHILD || info.si_pid != 0;
}

// Nothing that the program does before its greeting can block, but a sandbox may kill it. In doubt
// it counts as running, since a second keeper would run the command twice.
Greeting await_greeting(pid_t child, int hosts_end) {
  constexpr int kMostGlances = 100;
  bool ended = false;
  for (int glances = 0; glances < kMostGlances || ended; ++glances) {
    pollfd channel{.fd = hosts_end, .events = POLLIN, .revents = 0};
    timespec glance = time::to_timespec(5 * time::kMillisecond);
    kernel::sys(SYS_ppoll, &channel, 1, &glance, nullptr, 0);
    Greeting greeting = Greeting::kRefused;
    const long size = kernel::sys(SYS_recvfrom, hosts_end, &greeting, sizeof greeting, MSG_DONTWAIT,
                                  nullptr, nullptr);
    if (size > 0 || (ended && size == -EAGAIN)) {
      return greeting;
    }
    if (size != -EAGAIN) {
      break;
    }
    ended = has_ended(child);
  }
  return Greeting::kRunning;
}

} // namespace

kernel::Result<pid_t> start_image(const Plan &plan, const keeper::Stdio &stdio, char **words,
                                  int hosts_end) {
  if (!may_carry()) {
    return kernel::Error{-ENOTSUP};
  }
  keeper::Image image{};
  lay_out(image, plan, stdio, words);
  const SignalsBlocked blocked;
  const pid_t child =
      blocked.error() != 0 ? blocked.error() : keeper::borrow_memory(keeper::execute_image, &image);
  if (child < 0) {
    return kernel::Error{child};
  }
  if (await_greeting(child, hosts_end) != Greeting::kRunning) {
    kernel::reap_child(-1, child);
    return kernel::Error{-ENOEXEC};
  }
  return child;
}

kernel::Result<pid_t> start_lodger(const Plan &plan, const keeper::Stdio &stdio,
                                   std::span<char *> words) {
  // Valgrind, which preloads a library, dies at such a clone, and a sanitizer takes it for a fork.
  if (!may_carry() || std::getenv("LD_PRELOAD") != nullptr ||
      __sanitizer_set_report_path != nullptr) {
    return kernel::Error{-ENOTSUP};
  }
  // The stack's top shares a page with the image, which saves a fault.
  constexpr size_t kStackSize = (size_t{128} << 10) - 2048;
  void *area = mmap(nullptr, kStackSize + sizeof(keeper::Image) + words.size_bytes(),
                    PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
  if (area == MAP_FAILED) {
    return kernel::Error{-errno};
  }
  auto *image = ::new (static_cast<char *>(area) + kStackSize) keeper::Image{};
  char **copy = reinterpret_cast<char **>(image + 1);
  std::copy(words.begin(), words.end(), copy);
  lay_out(*image, plan, stdio, copy);
  const SignalsBlocked blocked;
  const pid_t child =
      blocked.error() == 0 ? clone(keeper::lodge, image, CLONE_VM | SIGCHLD, image) : -1;
  return child > 0 ? kernel::Result(child) : kernel::Error{-errno};
}

SignalsBlocked::SignalsBlocked() {
  const uint64_t all = UINT64_MAX;
  error_ = kernel::sys_int(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before_, sizeof all);
}

SignalsBlocked::~SignalsBlocked() {
  if (error_ == 0) {
    kernel::sys(SYS_rt_sigprocmask, SIG_SETMASK, &before_, nullptr, sizeof before_);
  }
}

} // namespace curfew::process
