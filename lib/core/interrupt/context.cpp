#include "core/interrupt/context.h"

#include <algorithm>
#include <cerrno>
#include <linux/futex.h>
#include <sys/syscall.h>

namespace curfew::core {
namespace {

constexpr uintptr_t kSmallestPage = 4096;

// Code is read only in the page that the thread is running in: its neighbour may not be mapped.
[[maybe_unused]] bool in_page_of(uintptr_t running, uintptr_t address) {
  return running / kSmallestPage == address / kSmallestPage;
}

} // namespace

#if defined(__x86_64__)

namespace {

constexpr uintptr_t kInstructionSize = 2;

bool is_call_instruction(uintptr_t address) {
  const auto *code = reinterpret_cast<const uint8_t *>(address);
  return code[0] == 0x0f && code[1] == 0x05;
}

// The result has taken the number's place, but libc loads that just before each call: `mov $n,
// %eax`.
long number_loaded_before(uintptr_t instruction) {
  constexpr uintptr_t kMove = 5;
  constexpr uintptr_t kFurthest = 16;
  for (uintptr_t back = kMove; back <= kFurthest && in_page_of(instruction, instruction - back);
       ++back) {
    const auto *code = reinterpret_cast<const uint8_t *>(instruction - back);
    if (code[0] == 0xb8 && code[2] <= 1 && code[3] == 0 && code[4] == 0) {
      const bool other_register = in_page_of(instruction, instruction - back - 1) &&
                                  code[-1] == 0x41 && back != kMove; // that would be %r8d
      return other_register ? kNoCall : code[1] | code[2] << 8;
    }
  }
  return kNoCall;
}

} // namespace

uintptr_t program_counter(const ucontext_t &context) {
  return static_cast<uintptr_t>(context.uc_mcontext.gregs[REG_RIP]);
}

// The syscall instruction leaves the address after it in rcx.
InterruptedCall::InterruptedCall(ucontext_t &context, const SystemCall &seen) : context_(context) {
  const auto value = [&](int name) {
    return static_cast<uintptr_t>(context.uc_mcontext.gregs[name]);
  };
  const uintptr_t at = value(REG_RIP);
  const long result = context.uc_mcontext.gregs[REG_RAX];
  call_ = {.number = result,
           .arguments = {value(REG_RDI), value(REG_RSI), value(REG_RDX), value(REG_R10),
                         value(REG_R8), value(REG_R9)},
           .stack = value(REG_RSP),
           .resumes_at = value(REG_RCX)};
  was_seen_ = seen.resumes_at == call_.resumes_at && seen.stack == call_.stack &&
              seen.arguments[0] == call_.arguments[0] && seen.arguments[1] == call_.arguments[1];
  const uintptr_t instruction = call_.resumes_at - kInstructionSize;
  if (at == instruction && (was_seen_ || in_page_of(at, at + 1)) && is_call_instruction(at)) {
    fate_ = Fate::kRestarting;
  } else if (at == call_.resumes_at && (was_seen_ || in_page_of(at, instruction)) &&
             is_call_instruction(instruction)) {
    fate_ = result == -EINTR ? Fate::kInterrupted : Fate::kFinished;
    call_.number = was_seen_ ? seen.number : number_loaded_before(instruction);
  }
}

void InterruptedCall::end_with(long result) {
  context_.uc_mcontext.gregs[REG_RAX] = result;
  context_.uc_mcontext.gregs[REG_RIP] = static_cast<greg_t>(call_.resumes_at);
}

void InterruptedCall::resume_futex_wait() {
  if (fate_ == Fate::kInterrupted && call_.number == SYS_futex && may_be_futex() &&
      (static_cast<int>(call_.arguments[1]) & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET) {
    context_.uc_mcontext.gregs[REG_RAX] = SYS_futex;
    context_.uc_mcontext.gregs[REG_RIP] = static_cast<greg_t>(call_.resumes_at - kInstructionSize);
  }
}

#elif defined(__aarch64__)

namespace {

constexpr uintptr_t kInstructionSize = 4;

bool is_call_instruction(uintptr_t address) {
  return *reinterpret_cast<const uint32_t *>(address) == 0xd4000001; // svc #0
}

} // namespace

uintptr_t program_counter(const ucontext_t &context) { return context.uc_mcontext.pc; }

// The number stays in x8, and the result takes the first argument's place. A thread that is only
// about to make a call looks just like one that will make it again, so only a call that was seen
// blocked counts. With nothing seen, as without /proc, failing the other kind takes nothing.
InterruptedCall::InterruptedCall(ucontext_t &context, const SystemCall &seen) : context_(context) {
  const auto &saved = context.uc_mcontext;
  const bool before = is_call_instruction(saved.pc);
  call_ = {.number = static_cast<long>(saved.regs[8]),
           .arguments = {saved.regs[0], saved.regs[1], saved.regs[2], saved.regs[3], saved.regs[4],
                         saved.regs[5]},
           .stack = saved.sp,
           .resumes_at = saved.pc + (before ? kInstructionSize : 0)};
  was_seen_ = seen.resumes_at == call_.resumes_at && seen.stack == call_.stack &&
              seen.number == call_.number && seen.arguments[1] == call_.arguments[1];
  const uintptr_t previous = saved.pc - kInstructionSize;
  if (before) {
    fate_ = was_seen_ || seen.resumes_at == 0 ? Fate::kRestarting : Fate::kNotInCall;
  } else if ((was_seen_ || in_page_of(saved.pc, previous)) && is_call_instruction(previous)) {
    fate_ = static_cast<long>(saved.regs[0]) == -EINTR ? Fate::kInterrupted : Fate::kFinished;
    call_.arguments[0] = was_seen_ ? seen.arguments[0] : 0;
  }
}

void InterruptedCall::end_with(long result) {
  context_.uc_mcontext.regs[0] = static_cast<uintptr_t>(result);
  context_.uc_mcontext.pc = call_.resumes_at;
}

void InterruptedCall::resume_futex_wait() {} // the result has overwritten the futex's address

#else

uintptr_t program_counter(const ucontext_t & /*context*/) { return 0; }
InterruptedCall::InterruptedCall(ucontext_t &context, const SystemCall & /*seen*/)
    : context_(context) {}
void InterruptedCall::end_with(long /*result*/) {}
void InterruptedCall::resume_futex_wait() {}

#endif

// The kernel saves the context on the stack that the handler runs on.
bool has_room_for_handler(const ucontext_t &context) {
  constexpr uintptr_t kNeeded = 3584;
  const uintptr_t left =
      reinterpret_cast<uintptr_t>(&context) - reinterpret_cast<uintptr_t>(context.uc_stack.ss_sp);
  return left >= std::min<uintptr_t>(kNeeded, context.uc_stack.ss_size);
}

bool InterruptedCall::may_be_futex() const {
  const uintptr_t *arguments = call_.arguments;
  const int command = static_cast<int>(arguments[1]) & FUTEX_CMD_MASK;
  // Only a wait with a timeout ends with EINTR.
  return (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET) && arguments[0] >= kSmallestPage &&
         arguments[3] >= kSmallestPage;
}

} // namespace curfew::core
