#include "process/keeper/program.h"

#include "process/keeper/keeper.h"
#include "process/keeper/proc.h"

#include <csignal>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>

namespace curfew::process::keeper {
namespace {

constexpr int kExitCannotRun = 126;
constexpr unsigned kExecutableFile = 0x10; // MFD_EXEC, from Linux 6.3

CURFEW_CARRIED const char *name_for(const Plan &plan) {
  return plan.witness ? CURFEW_CARRIED_TEXT("group-witness") : CURFEW_CARRIED_TEXT("tree-keeper");
}

// Nobody listens if the host has gone, or if a link to /proc/self/exe has led a command here.
CURFEW_CARRIED void greet(const Plan &plan, Greeting greeting) {
  if (call(SYS_sendto, plan.channel, &greeting, sizeof greeting, MSG_NOSIGNAL) < 0) {
    end_process(kExitCannotRun);
  }
}

CURFEW_CARRIED bool write_at(int fd, const void *bytes, size_t size, size_t offset) {
  return call(SYS_pwrite64, fd, bytes, size, offset) == static_cast<long>(size);
}

// Answers each question, a signal's number, with that number if it has been sent the signal since
// it was last asked, and otherwise with 0.
[[noreturn]] CURFEW_CARRIED void bear_witness(const Plan &plan) {
  call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  close_all_but(&plan.channel, 1);
  call(SYS_chdir, CURFEW_CARRIED_TEXT("/"));
  int signal = 0;
  while (call(SYS_read, plan.channel, &signal, sizeof signal) == sizeof signal) {
    signal = take_signal(signal_bit(signal), nullptr);
    call(SYS_sendto, plan.channel, &signal, sizeof signal, MSG_NOSIGNAL);
  }
  end_process(0);
}

// The stack has the count of arguments, the arguments, the environment, and the kernel's notes.
[[noreturn]] CURFEW_CARRIED void run_program(uintptr_t *stack) {
  char **words = reinterpret_cast<char **>(stack + stack[0] + 2);
  char **end = words;
  while (*end != nullptr) {
    ++end;
  }
  const auto *note = reinterpret_cast<const Elf64_auxv_t *>(end + 1);
  while (note->a_type != AT_PHDR) {
    ++note;
  }
  const Plan &plan =
      reinterpret_cast<const Head *>(note->a_un.a_val - offsetof(Head, segments))->plan;
  call(SYS_prctl, PR_SET_NAME, name_for(plan));
  if (plan.command != 0) {
    CURFEW_UNSET const Spawner earlier(plan, nullptr);
    keep(earlier, 0);
  }
  greet(plan, Greeting::kRunning);
  if (plan.witness) {
    bear_witness(plan);
  }
  char *first_byte = words[0];
  const char *last_byte = end[-1] + length_of(end[-1]);
  CURFEW_UNSET Spawner spawner(plan, environment_in(plan, words));
  spawner.start_program(words);
  clear(first_byte, static_cast<size_t>(last_byte - first_byte));
  keep(spawner, 0);
}

} // namespace

CURFEW_CARRIED void try_to_execute(const Image &image) {
  const Plan &plan = image.head.plan;
  CURFEW_UNSET const char *argv[2];
  argv[0] = name_for(plan);
  argv[1] = nullptr;
  Fd file(call_int(SYS_memfd_create, argv[0], MFD_CLOEXEC | kExecutableFile));
  if (file.get() == -EINVAL) {
    file.reset(call_int(SYS_memfd_create, argv[0], MFD_CLOEXEC));
  }
  if (file && write_at(file.get(), &image.head, sizeof image.head, 0) &&
      write_at(file.get(), image.code, image.code_size, image.code_offset) &&
      call(SYS_fcntl, plan.channel, F_SETFD, 0) == 0) {
    call(SYS_execveat, file.get(), CURFEW_CARRIED_TEXT(""), &argv, image.words, AT_EMPTY_PATH);
  }
}

CURFEW_CARRIED void execute_image(void *image) {
  const Image &given = *static_cast<const Image *>(image);
  if (connect_stdio(given.stdio) == 0) {
    try_to_execute(given);
  }
  greet(given.head.plan, Greeting::kRefused);
  end_process(0);
}

CURFEW_CARRIED int lodge(void *image) {
  Image &given = *static_cast<Image *>(image);
  CURFEW_UNSET Spawner spawner(given.head.plan, environment_in(given.head.plan, given.words));
  if (const int error = connect_stdio(given.stdio)) {
    spawner.fail(Step::kStdio, error);
  } else {
    spawner.start_program(given.words);
  }
  keep(spawner, 0, &given);
}

// The instructions at the entry only hand the stack pointer to run_program.
CURFEW_CARRIED const char *entry_point() {
  const char *entry = nullptr;
#if defined(__x86_64__)
  asm(CURFEW_CARRIED_ADDRESS "\n.subsection 1\n"
                             "1: mov %%rsp, %%rdi\n"
                             "call %P1\n"
                             ".previous"
      : "=r"(entry)
      : "X"(run_program));
#elif defined(__aarch64__)
  asm(CURFEW_CARRIED_ADDRESS "\n.subsection 1\n"
                             "1: mov x0, sp\n"
                             "bl %1\n"
                             ".previous"
      : "=r"(entry)
      : "S"(run_program));
#else
  static_cast<void>(run_program);
#endif
  return entry;
}

} // namespace curfew::process::keeper
