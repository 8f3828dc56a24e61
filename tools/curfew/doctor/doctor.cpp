#include "doctor.h"

#include "external.h"
#include "kernel/pidfd.h"
#include "output/messages.h"
#include "process/image.h"
#include "process/pipe.h"
#include "process/procfs.h"
#include "run/help.h"
#include "trace/needs.h"
#include "watcher.h"

#include <algorithm>
#include <csignal>
#include <cstring>
#include <curfew/backend.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <linux/perf_event.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <sys/wait.h>

namespace curfew::command {
namespace {

constexpr const char *kHelp = R"(Usage: curfew doctor
Say what this kernel and sandbox allow, what is used instead, and what to change.
It tries each facility as the present user, and changes nothing.

Options:
  -h, --help     show this help
  -V, --version  show the version

Exit status: 0 if libcurfew works here, with or without fallbacks; 1 if it doesn't.

Example:
  docker run --rm IMAGE curfew doctor
)";

const char *io_uring_cure(int error) {
  switch (error) {
  case -EPERM:
  case -EACCES:
  case -ENOSYS:
    return "allow io_uring_setup, io_uring_enter and io_uring_register in the seccomp profile, and "
           "set the sysctl kernel.io_uring_disabled to 0";
  case -EINVAL:
    return "use Linux 6.1 or later";
  case 0:
    return "unset CURFEW_BACKEND";
  default:
    return nullptr; // the reason names its own cure
  }
}

Finding check_io_uring() {
  curfew_backend_report report{};
  report.size = sizeof report;
  const int backend = curfew_backend(&report);
  if (backend == CURFEW_BACKEND_URING) {
    return {.detail = "curfew_check needs no clock reading"};
  }
  if (backend < 0) {
    return {.state = "BROKEN",
            .detail = report.why,
            .instead = "nothing: every scope fails",
            .change = "unset CURFEW_BACKEND, so that timerfd can stand in",
            .fatal = true};
  }
  return {.state = report.error == 0 ? "off" : "no",
          .detail = report.why,
          .instead = "timerfd: as exact, but each curfew_check reads the clock",
          .change = io_uring_cure(report.error)};
}

Finding check_pidfd() {
  auto self = kernel::open_pidfd(getpid());
  const int error = self ? kernel::signal_pidfd(self->get(), 0) : self.error();
  if (error == 0) {
    return {.detail = "no signal can reach a process that has reused a pid"};
  }
  return {.state = "no",
          .detail = self ? "pidfd_send_signal" : "pidfd_open",
          .error = error,
          .instead = "kill by number, just after checking that the process is the command's",
          .change = "use Linux 5.4 or later, and allow pidfd_open and pidfd_send_signal in the "
                    "seccomp profile"};
}

Finding check_subreaper() {
  if (prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0) {
    return {.detail = "no process can leave a command's tree"};
  }
  return {.state = "no",
          .detail = "prctl",
          .error = -errno,
          .instead = "nothing: a process whose parent has ended escapes the kill",
          .change = "allow prctl in the seccomp profile"};
}

Finding check_keeper() {
  auto channel = process::open_channel();
  process::Plan plan{};
  plan.witness = true; // which leaves when the channel closes
  plan.channel = channel->reader.get();
  char *no_words[] = {nullptr};
  auto child =
      process::start_image(plan, process::keeper::kInherited, no_words, channel->writer.get());
  if (child) {
    channel->writer.reset();
    kernel::reap_child(-1, *child);
    return {.detail = "it runs from memory, and holds nothing of its host's"};
  }
  const bool chosen = child.error() == -ENOTSUP;
  return {.state = chosen ? "off" : "slow",
          .detail = chosen ? "CURFEW_KEEPER is 'fork', or this isn't x86-64 or arm64"
                           : "a program can't be run from memory",
          .instead = "a fork of the host, which costs more the more memory that has in use",
          .change = chosen ? nullptr
                           : "allow memfd_create and execveat in the seccomp profile, and set "
                             "vm.memfd_noexec below 2"};
}

Finding check_proc() {
  const pid_t self = process::pid_in_proc();
  if (self != getpid()) {
    return {.state = "no",
            .detail = self == 0 ? "it isn't mounted" : "it belongs to another pid namespace",
            .instead = self == 0 ? "a search of all pids: the tree still dies, but deeper "
                                   "processes get only KILL, and --dump shows nothing"
                                 : "pidfds alone: the tree still dies, but --dump shows nothing",
            .change = "mount -t proc proc /proc"};
  }
  if (!process::keeper::kernel_lists_children()) {
    return {.state = "slow",
            .detail = "it doesn't list each process's children",
            .instead = "a look at every process on the machine, for each kill",
            .change = "use a kernel built with CONFIG_PROC_CHILDREN"};
  }
  return {.detail = "it lists each process's children"};
}

// Loads "return 0" as the kind of program that a tracer attaches, and attaches it to nothing.
int load_empty_bpf_program() {
  bpf_insn program[2] = {};
  program[0].code = BPF_ALU64 | BPF_MOV | BPF_K;
  program[1].code = BPF_JMP | BPF_EXIT;
  bpf_attr request;
  std::memset(&request, 0, sizeof request);
  request.prog_type = BPF_PROG_TYPE_KPROBE;
  request.insn_cnt = std::size(program);
  request.insns = reinterpret_cast<uintptr_t>(program);
  request.license = reinterpret_cast<uintptr_t>("MIT");
  return kernel::adopt_internal(kernel::sys_int(SYS_bpf, BPF_PROG_LOAD, &request, sizeof request))
      .error();
}

// Makes a uprobe in this process alone, on the first byte of its own file, which never runs.
int open_idle_uprobe() {
  perf_event_attr request{};
  request.size = sizeof request;
  process::for_each_piece(process::open_at(AT_FDCWD, trace::kUprobeType).get(), '\n',
                          [&](std::string_view line) {
                            request.type = static_cast<uint32_t>(process::take_number(line));
                          });
  request.config1 = reinterpret_cast<uintptr_t>("/proc/self/exe");
  request.disabled = 1;
  return kernel::adopt_internal(
             kernel::sys_int(SYS_perf_event_open, &request, 0, -1, -1, PERF_FLAG_FD_CLOEXEC))
      .error();
}

Finding check_ebpf() {
  constexpr const char *kInstead =
      "CURFEW_LOG, the other sinks and 'curfew scopes', which need no privilege";
  const auto is_refusal = [](int error) {
    return error == -EPERM || error == -EACCES || error == -ENOSYS;
  };
  if (const int error = load_empty_bpf_program()) {
    return {.state = "no",
            .detail = "loading a program",
            .error = error,
            .instead = kInstead,
            .change = error == -EPERM || error == -EACCES
                          ? trace::kRightsNeeded
                          : "use a kernel built with CONFIG_BPF_SYSCALL and CONFIG_BPF_EVENTS"};
  }
  if (const char *lack = trace::what_the_kernel_lacks()) {
    return {.state = "no",
            .detail = lack,
            .instead = kInstead,
            .change = "mount /sys, or use another kernel"};
  }
  // Any other error is about that byte, and comes after the kernel has given leave.
  if (const int error = open_idle_uprobe(); is_refusal(error)) {
    return {.state = "no",
            .detail = "programs load, but attaching a probe",
            .error = error,
            .instead = kInstead,
            .change = trace::kRightsNeeded};
  }
  const auto is_tracer = [](const External &one) { return std::strcmp(one.name, "trace") == 0; };
  if (!is_present(*std::ranges::find_if(externals(), is_tracer))) {
    return {.detail = "programs load and uprobes exist, but 'curfew trace' isn't installed",
            .change = "configure libcurfew with -Dbpf=enabled"};
  }
  return {.detail = "programs load and uprobes exist, for 'curfew trace'"};
}

void print(const char *name, const Finding &finding) {
  std::printf("%-10s %-6s %s", name, finding.state, finding.detail);
  std::printf(finding.error != 0 ? ": %s\n" : "\n", std::strerror(-finding.error));
  if (finding.instead != nullptr) {
    std::printf("%18sinstead: %s\n", "", finding.instead);
  }
  if (finding.change != nullptr) {
    std::printf("%18schange:  %s\n", "", finding.change);
  }
}

// Each check has a process of its own, since some sandboxes kill whatever makes a forbidden call.
// Returns false if the finding is fatal.
bool examine(const char *name, Finding (*check)()) {
  std::fflush(stdout);
  const pid_t child = fork();
  if (child == 0) {
    const Finding finding = check();
    print(name, finding);
    _exit(finish_output(finding.fatal ? 1 : 0));
  }
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) < 0) {
    print(name, {.state = "BROKEN", .detail = "can't start a process", .error = -errno});
    return false;
  }
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS) {
    print(name, {.state = "BROKEN",
                 .detail = "the sandbox kills a process that tries it",
                 .change = "have the seccomp filter return an error instead (in a systemd unit: "
                           "SystemCallErrorNumber=EPERM)"});
  }
  return status == 0;
}

} // namespace

int doctor_main(int argc, char **argv) {
  set_program_name("curfew doctor");
  if (argc > 1) {
    const std::string_view word = argv[1];
    if (word == "--version" || word == "-V") {
      return print_version(Dialect::kRun);
    }
    if (word == "--help" || word == "-h") {
      std::fputs(kHelp, stdout);
      return finish_output(0);
    }
    say("%s %s: see 'curfew doctor --help'",
        word.starts_with('-') ? "unknown option" : "unexpected argument", Quoted(word).c_str());
    return kExitFailure;
  }
  std::signal(SIGCHLD, SIG_DFL);
  utsname system{};
  uname(&system);
  std::printf("curfew %s on %s %s, %s, as user %u%s\n\n", CURFEW_BUILD_VERSION, system.sysname,
              system.release, system.machine, geteuid(),
              prctl(PR_GET_SECCOMP, 0, 0, 0, 0) > 0 ? ", under a seccomp filter" : "");
  bool works = examine("io_uring", check_io_uring);
  works &= examine("pidfd", check_pidfd);
  works &= examine("subreaper", check_subreaper);
  works &= examine("keeper", check_keeper);
  works &= examine("/proc", check_proc);
  examine("watcher", check_watcher);
  examine("eBPF", check_ebpf);
  return finish_output(works ? 0 : 1);
}

} // namespace curfew::command
