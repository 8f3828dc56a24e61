#include "preload/injector.h"

#include "support/isolation.h"
#include "support/testing.h"

#include <linux/futex.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>

/* The work talks to the tracer through getpriority, which no shim replaces. */
enum { TO_TRACER = 0x7ace };
enum message { BEGIN, END, WHICH_ERROR, ALLOCATE };
enum { PASSED, FAILED, NO_SUCH_CALL };

static int tell(enum message message) {
  const int callers = errno;
  errno = 0;
  getpriority((__priority_which_t)TO_TRACER, message);
  const int answer = errno;
  errno = callers;
  return answer;
}

void begin_faults(void) { tell(BEGIN); }
void end_faults(void) { tell(END); }
bool fault_has_come(void) { return tell(WHICH_ERROR) != 0; }
bool is_injected(int error) { return error != 0 && tell(WHICH_ERROR) == error; }
bool allocation_fails(void) { return tell(ALLOCATE) == ENOMEM; }

static void before_the_shim_starts(int argc, char **argv, char **envp) {
  (void)argv, (void)envp;
  if (argc > 1) {
    begin_faults();
  }
}
__attribute__((section(".preinit_array"),
               used)) static void (*const early)(int, char **, char **) = before_the_shim_starts;

struct attempt {
  int nth;
  int error;
  bool lasting;

  bool counting;
  long failed; /* the call's number, or -1 */
  bool warned;
  struct answer {
    pid_t thread;
    long result;
  } answers[16];
};

#ifdef __x86_64__
#define CAN_TRACE true
static void set_number(pid_t thread, long number) {
  ptrace(PTRACE_POKEUSER, thread, offsetof(struct user_regs_struct, orig_rax), number);
}
static void set_result(pid_t thread, long result) {
  ptrace(PTRACE_POKEUSER, thread, offsetof(struct user_regs_struct, rax), result);
}
#else
#define CAN_TRACE false
#define set_number(thread, number) abort()
#define set_result(thread, result) abort()
#endif

static bool is_certain(long number, const uint64_t *args, int error) {
  static const long certain[] = {
      SYS_clock_gettime, SYS_close, SYS_exit,           SYS_exit_group,      SYS_getpid,
      SYS_gettid,        SYS_rseq,  SYS_madvise,        SYS_munmap,          SYS_restart_syscall,
      SYS_rt_sigreturn,  SYS_brk,   SYS_rt_sigprocmask, SYS_set_robust_list,
  };
  for (size_t i = 0; i < COUNT_OF(certain); i++) {
    if (number == certain[i]) {
      return true;
    }
  }
  return (number == SYS_futex && (error != EINTR || (args[1] & FUTEX_CMD_MASK) == FUTEX_WAKE)) ||
         (number == SYS_write && (args[0] == STDERR_FILENO || args[2] == sizeof(uint64_t)));
}

static bool fails(struct attempt *attempt, long number) {
  if (attempt->counting && --attempt->nth == 0) {
    attempt->failed = number;
    return true;
  }
  return attempt->counting && attempt->lasting && attempt->failed == number;
}

/* A shim writes each of its lines with one writev. */
static bool is_warning(pid_t thread, uint64_t parts) {
  struct iovec first = {NULL, 0};
  char text[256] = "";
  process_vm_readv(thread, &(struct iovec){&first, sizeof first}, 1,
                   &(struct iovec){(void *)parts, sizeof first}, 1, 0);
  process_vm_readv(thread, &(struct iovec){text, sizeof text - 1}, 1, &first, 1, 0);
  return strstr(text, "warning: ") != NULL;
}

/* Returns whether the call is to be skipped, with `result` as its result. */
static bool decide(struct attempt *attempt, pid_t thread, long number, const uint64_t *args,
                   long *result) {
  *result = -attempt->error;
  if (number == SYS_getpriority && args[0] == TO_TRACER) {
    attempt->counting = args[1] == BEGIN || (attempt->counting && args[1] != END);
    if (args[1] == ALLOCATE) {
      *result = fails(attempt, number) ? -ENOMEM : 0;
    } else if (attempt->failed < 0) {
      *result = 0;
    }
    return true;
  }
  attempt->warned = attempt->warned || (number == SYS_writev && is_warning(thread, args[1]));
  if (number == SYS_writev && args[0] == STDERR_FILENO) {
    *result = 0;
    return true;
  }
  return !is_certain(number, args, attempt->error) && fails(attempt, number);
}

static void at_system_call(struct attempt *attempt, pid_t thread) {
  struct __ptrace_syscall_info info = {0};
  ptrace(PTRACE_GET_SYSCALL_INFO, thread, sizeof info, &info);
  const bool entering = info.op == PTRACE_SYSCALL_INFO_ENTRY;
  for (size_t i = 0; i < COUNT_OF(attempt->answers); i++) {
    struct answer *answer = &attempt->answers[i];
    if (answer->thread != (entering ? 0 : thread)) {
      continue;
    }
    if (!entering) {
      set_result(thread, answer->result);
      answer->thread = 0;
    } else if (decide(attempt, thread, (long)info.entry.nr, info.entry.args, &answer->result)) {
      set_number(thread, SYS_getpid);
      answer->thread = thread;
    }
    return;
  }
}

static volatile sig_atomic_t out_of_patience;
static void give_up(int signal) { out_of_patience = signal; }

/* Returns the child's wait status: 0 after a warning, and -1 if it hangs. */
static int follow(struct attempt *attempt, pid_t child) {
  int status = 0;
  for (pid_t thread = 0; !out_of_patience && (thread = waitpid(-1, &status, __WALL)) > 0;) {
    const int signal = WIFSTOPPED(status) ? WSTOPSIG(status) : 0;
    if (signal == 0 && thread == child) {
      return status;
    }
    if (signal == (SIGTRAP | 0x80)) {
      at_system_call(attempt, thread);
    } else if (signal == SIGSTOP) {
      ptrace(PTRACE_SETOPTIONS, thread, 0,
             PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_EXITKILL);
    }
    if (attempt->warned) {
      return attempt->failed >= 0 ? 0 : SIGABRT;
    }
    const bool ours = (signal & 0x7f) == SIGTRAP || signal == SIGSTOP;
    ptrace(PTRACE_SYSCALL, thread, 0, ours ? 0 : signal);
  }
  return -1;
}

static int run_attempt(void (*work)(void), struct attempt attempt, unsigned patience) {
  const int nth = attempt.nth;
  const pid_t child = fork();
  if (child == 0) {
    if (!CAN_TRACE || ptrace(PTRACE_TRACEME, 0, 0, 0) != 0) {
      _exit(EXIT_SKIP);
    }
    signal(SIGSEGV, SIG_DFL); /* cmocka's handler would go on to the next test */
    raise(SIGSTOP);
    work();
    _exit(0);
  }
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = give_up}, NULL);
  alarm(patience);
  const int status = follow(&attempt, child);
  if (status == W_EXITCODE(EXIT_SKIP, 0)) {
    return EXIT_SKIP;
  }
  if (status != 0) {
    fprintf(stderr, "call %d, system call %ld, failing %s with errno %d: %s\n", nth, attempt.failed,
            attempt.lasting ? "for good" : "once", attempt.error,
            status == -1 ? "it hangs" : "it fails");
    return FAILED;
  }
  return attempt.failed >= 0 ? PASSED : NO_SUCH_CALL;
}

void fail_each_call_of(void (*work)(void), unsigned patience) {
  static const struct {
    int error;
    bool lasting;
  } kinds[] = {{EMFILE, false}, {ENOMEM, false}, {EINTR, false}, {EPERM, true}, {ENOSYS, true}};
  int nth = 0;
  int failures = 0;
  for (bool more = true; more && failures == 0;) {
    nth++;
    pid_t tracers[COUNT_OF(kinds)];
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
      if ((tracers[i] = fork()) == 0) {
        const struct attempt attempt = {
            .nth = nth, .error = kinds[i].error, .lasting = kinds[i].lasting, .failed = -1};
        _exit(run_attempt(work, attempt, patience));
      }
    }
    more = false;
    bool skipped = false;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
      int status = 0;
      assert_int_equal(waitpid(tracers[i], &status, 0), tracers[i]);
      more = more || status == W_EXITCODE(PASSED, 0);
      skipped = skipped || status == W_EXITCODE(EXIT_SKIP, 0);
      failures += status != W_EXITCODE(PASSED, 0) && status != W_EXITCODE(NO_SUCH_CALL, 0);
    }
    if (skipped) {
      skip();
    }
  }
  print_message("  %d calls\n", nth - 1);
  assert_int_equal(failures, 0);
  assert_true(nth > 1);
}
