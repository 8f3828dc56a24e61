// The rules for code that is carried: copied out of this library at run time, to be a program.
//
// Every function in this folder lies in one linker section, and refers to nothing outside it. So
// the bytes of that section are a whole program, with no build step of its own, and the same
// functions serve the host and a forked keeper. To keep it so:
//
// - Mark each function CURFEW_CARRIED, or in a header CURFEW_CARRIED_INLINE. That includes
//   constructors and destructors: the compiler's own would lie elsewhere.
// - Call only such functions: nothing of libc's, and nothing from the standard headers.
// - Have no variables outside functions, and write text as CURFEW_CARRIED_TEXT("...").
// - Don't initialise or copy a struct whole, which can become a call to memset or memcpy.
//
// tests/process/carried.py checks the outcome, for each compiler and kind of build.
#pragma once

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <sys/syscall.h>
#include <sys/types.h>

#if defined(__x86_64__) || defined(__aarch64__)
#define CURFEW_CAN_CARRY 1
#else
#define CURFEW_CAN_CARRY 0
#endif

// Instruments call their run-time libraries, and optimisers put tables and vectors among the
// read-only data.
#ifdef __clang__
#define CURFEW_CARRIED_BARE                                                                        \
  no_sanitize("address", "hwaddress", "thread", "undefined", "coverage"),                          \
      disable_sanitizer_instrumentation
#define CURFEW_CARRIED_PLAIN optnone, noinline
#define CURFEW_CARRIED_NO_CALLS no_builtin
#else
#define CURFEW_CARRIED_NO_CALLS
#if CURFEW_CAN_CARRY
#define CURFEW_CARRIED_REGISTERS target("general-regs-only")
#else
#define CURFEW_CARRIED_REGISTERS
#endif
#define CURFEW_CARRIED_BARE                                                                        \
  no_sanitize("address", "hwaddress", "thread", "undefined"), CURFEW_CARRIED_REGISTERS
#define CURFEW_CARRIED_PLAIN                                                                       \
  optimize("O1", "no-tree-vectorize", "no-jump-tables", "no-tree-switch-conversion",               \
           "no-tree-loop-distribute-patterns")
#endif
#define CURFEW_CARRIED_ALWAYS                                                                      \
  CURFEW_CARRIED_BARE, no_stack_protector, no_instrument_function, no_profile_instrument_function
#define CURFEW_CARRIED                                                                             \
  __attribute__((section("curfew_keeper"), CURFEW_CARRIED_PLAIN, CURFEW_CARRIED_ALWAYS))
#define CURFEW_CARRIED_INLINE                                                                      \
  __attribute__((always_inline, CURFEW_CARRIED_NO_CALLS, CURFEW_CARRIED_ALWAYS)) inline

// For a local struct or array that is filled in next, which a hardened build would clear first.
#if __has_attribute(uninitialized)
#define CURFEW_UNSET __attribute__((uninitialized))
#else
#define CURFEW_UNSET
#endif

#if CURFEW_CAN_CARRY
#ifdef __x86_64__
#define CURFEW_CARRIED_ADDRESS "lea 1f(%%rip), %0"
#else
#define CURFEW_CARRIED_ADDRESS "adr %0, 1f"
#endif
#define CURFEW_CARRIED_TEXT(literal)                                                               \
  __extension__({                                                                                  \
    const char *carried_text;                                                                      \
    asm(CURFEW_CARRIED_ADDRESS "\n.subsection 1\n1: .asciz \"" literal "\"\n.balign 4\n.previous"  \
        : "=r"(carried_text));                                                                     \
    carried_text;                                                                                  \
  })
#else
#define CURFEW_CARRIED_TEXT(literal) (literal)
#endif

// Hidden, so that calls don't go through the library's tables.
#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

CURFEW_CARRIED long system_call(long number, long a = 0, long b = 0, long c = 0, long d = 0,
                                long e = 0, long f = 0);

template <class T> CURFEW_CARRIED_INLINE long word(T *pointer) {
  return reinterpret_cast<long>(pointer);
}
template <class T> CURFEW_CARRIED_INLINE long word(T number) { return static_cast<long>(number); }

// Returns the kernel's result, and leaves errno alone. Missing arguments are zero.
template <class... Args> CURFEW_CARRIED_INLINE long call(long number, Args... args) {
  return system_call(number, word(args)...);
}
template <class... Args> CURFEW_CARRIED_INLINE int call_int(long number, Args... args) {
  return static_cast<int>(system_call(number, word(args)...));
}

// Runs `child`, which must exec or exit, in a process that borrows this thread's memory and stack
// until then. An emulator may give it a copy instead. Returns its pid, or -errno.
CURFEW_CARRIED pid_t borrow_memory(void (*child)(void *), void *argument);

[[noreturn]] CURFEW_CARRIED void end_process(int status);

CURFEW_CARRIED void clear(void *bytes, size_t size);
CURFEW_CARRIED size_t length_of(const char *text);

// In nanoseconds.
CURFEW_CARRIED int64_t read_clock(int clock);
CURFEW_CARRIED void nap(int64_t length);

CURFEW_CARRIED_INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
CURFEW_CARRIED_INLINE int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

// A signal's place in the kernel's sets.
CURFEW_CARRIED_INLINE uint64_t signal_bit(int signal) {
  return signal > 0 ? uint64_t{1} << (signal - 1) : 0;
}

// Sets a signal to be ignored or to have its default action. Returns whether it was ignored.
CURFEW_CARRIED bool set_ignored(int signal, bool ignored, unsigned long flags = 0);

// Takes one of `signals` if any is pending, and returns it, or else 0. `info` may be null.
CURFEW_CARRIED int take_signal(uint64_t signals, void *info);

// Owns an fd, or holds the error that came instead.
class Fd {
public:
  CURFEW_CARRIED_INLINE explicit Fd(int fd = -1) : fd_(fd) {}
  Fd(const Fd &) = delete;
  Fd &operator=(const Fd &) = delete;
  CURFEW_CARRIED_INLINE ~Fd() { reset(); }

  CURFEW_CARRIED_INLINE explicit operator bool() const { return fd_ >= 0; }
  CURFEW_CARRIED_INLINE int get() const { return fd_; }
  CURFEW_CARRIED_INLINE void reset(int fd = -1) {
    if (fd_ >= 0) {
      call(SYS_close, fd_);
    }
    fd_ = fd;
  }

private:
  int fd_;
};

} // namespace curfew::process::keeper
#pragma GCC visibility pop
