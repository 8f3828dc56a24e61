#include "process/keeper/carried.h"

#include "time/deadline.h"

#include <csignal>
#include <sched.h>
#include <unistd.h>

namespace curfew::process::keeper {

#if defined(__x86_64__)

CURFEW_CARRIED long system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long fourth asm("r10") = d;
  register long fifth asm("r8") = e;
  register long sixth asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(fourth), "r"(fifth), "r"(sixth)
               : "rcx", "r11", "memory");
  return number;
}

// The child moves below the red zone, and so writes to nothing that the parent still needs.
CURFEW_CARRIED pid_t borrow_memory(void (*child)(void *), void *argument) {
  long result = SYS_vfork;
  asm volatile("syscall\n"
               "test %%rax, %%rax\n"
               "jnz 1f\n"
               "sub $128, %%rsp\n"
               "and $-16, %%rsp\n"
               "call *%%rsi\n"
               "1:"
               : "+a"(result)
               : "D"(argument), "S"(child)
               : "rcx", "r11", "cc", "memory");
  return static_cast<pid_t>(result);
}

#elif defined(__aarch64__)

CURFEW_CARRIED long system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long which asm("x8") = number;
  register long first asm("x0") = a;
  register long second asm("x1") = b;
  register long third asm("x2") = c;
  register long fourth asm("x3") = d;
  register long fifth asm("x4") = e;
  register long sixth asm("x5") = f;
  asm volatile("svc 0"
               : "+r"(first)
               : "r"(which), "r"(second), "r"(third), "r"(fourth), "r"(fifth), "r"(sixth)
               : "memory");
  return first;
}

CURFEW_CARRIED pid_t borrow_memory(void (*child)(void *), void *argument) {
  register long which asm("x8") = SYS_clone;
  register long result asm("x0") = CLONE_VM | CLONE_VFORK | SIGCHLD;
  register long stack asm("x1") = 0;
  asm volatile("svc 0\n"
               "cbnz x0, 1f\n"
               "mov x0, %[argument]\n"
               "blr %[child]\n"
               "1:"
               : "+&r"(result)
               : "r"(which), "r"(stack), [child] "r"(child), [argument] "r"(argument)
               : "memory");
  return static_cast<pid_t>(result);
}

#else

CURFEW_CARRIED long system_call(long number, long a, long b, long c, long d, long e, long f) {
  const long result = syscall(number, a, b, c, d, e, f);
  return result == -1 ? -errno : result;
}

CURFEW_CARRIED pid_t borrow_memory(void (*child)(void *), void *argument) {
  const pid_t pid = vfork();
  if (pid == 0) {
    child(argument);
  }
  return pid < 0 ? -errno : pid;
}

#endif

CURFEW_CARRIED void end_process(int status) {
  for (;;) {
    call(SYS_exit_group, status);
  }
}

CURFEW_CARRIED void clear(void *bytes, size_t size) {
  for (size_t index = 0; index < size; ++index) {
    static_cast<volatile char *>(bytes)[index] = 0;
  }
}

CURFEW_CARRIED size_t length_of(const char *text) {
  size_t length = 0;
  while (static_cast<const volatile char *>(text)[length] != '\0') {
    ++length;
  }
  return length;
}

CURFEW_CARRIED int64_t read_clock(int clock) {
  CURFEW_UNSET timespec now;
  now.tv_sec = now.tv_nsec = 0;
  call(SYS_clock_gettime, clock, &now);
  return now.tv_sec * time::kSecond + now.tv_nsec;
}

CURFEW_CARRIED void nap(int64_t length) {
  CURFEW_UNSET timespec left;
  left.tv_sec = length / time::kSecond;
  left.tv_nsec = length % time::kSecond;
  call(SYS_ppoll, 0, 0, &left);
}

CURFEW_CARRIED bool set_ignored(int signal, bool ignored, unsigned long flags) {
  constexpr unsigned long kIgnore = 1;
  // The kernel's struct: the handler, the flags, and words that stay zero.
  CURFEW_UNSET unsigned long action[4];
  clear(action, sizeof action);
  action[0] = ignored ? kIgnore : 0;
  action[1] = flags;
  return call(SYS_rt_sigaction, signal, &action, &action, sizeof(uint64_t)) == 0 &&
         action[0] == kIgnore;
}

CURFEW_CARRIED int take_signal(uint64_t signals, void *info) {
  CURFEW_UNSET timespec at_once;
  clear(&at_once, sizeof at_once);
  const int signal = call_int(SYS_rt_sigtimedwait, &signals, info, &at_once, sizeof signals);
  return signal > 0 ? signal : 0;
}

} // namespace curfew::process::keeper
