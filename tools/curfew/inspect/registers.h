// The registers that the kernel saves at a probe, or for a debugger.
#pragma once

#include <cstddef>
#include <string_view>
#include <sys/user.h>

namespace curfew::command {

struct Register {
  std::string_view name; // as the assembler spells it
  size_t offset;         // in user_regs_struct, which is how the kernel's pt_regs starts
};

// In DWARF's order.
#if defined(__x86_64__)
#define REGISTER(name)                                                                             \
  Register { "%" #name, offsetof(user_regs_struct, name) }
inline constexpr Register kRegisters[] = {
    REGISTER(rax), REGISTER(rdx), REGISTER(rcx), REGISTER(rbx), REGISTER(rsi), REGISTER(rdi),
    REGISTER(rbp), REGISTER(rsp), REGISTER(r8),  REGISTER(r9),  REGISTER(r10), REGISTER(r11),
    REGISTER(r12), REGISTER(r13), REGISTER(r14), REGISTER(r15)};
inline constexpr size_t kProgramCounter = offsetof(user_regs_struct, rip);
inline constexpr size_t kStackPointer = offsetof(user_regs_struct, rsp);
inline constexpr size_t kFramePointer = offsetof(user_regs_struct, rbp);
inline constexpr size_t kRegistersSize = offsetof(user_regs_struct, fs_base);
#elif defined(__aarch64__)
#define REGISTER(number)                                                                           \
  Register { "x" #number, (number) * sizeof(long) }
inline constexpr Register kRegisters[] = {
    REGISTER(0),  REGISTER(1),  REGISTER(2),  REGISTER(3),  REGISTER(4),  REGISTER(5),
    REGISTER(6),  REGISTER(7),  REGISTER(8),  REGISTER(9),  REGISTER(10), REGISTER(11),
    REGISTER(12), REGISTER(13), REGISTER(14), REGISTER(15), REGISTER(16), REGISTER(17),
    REGISTER(18), REGISTER(19), REGISTER(20), REGISTER(21), REGISTER(22), REGISTER(23),
    REGISTER(24), REGISTER(25), REGISTER(26), REGISTER(27), REGISTER(28), REGISTER(29),
    REGISTER(30), REGISTER(31)};
inline constexpr size_t kProgramCounter = offsetof(user_regs_struct, pc);
inline constexpr size_t kStackPointer = offsetof(user_regs_struct, sp);
inline constexpr size_t kFramePointer = 29 * sizeof(long);
inline constexpr size_t kRegistersSize = sizeof(user_regs_struct);
#endif
#undef REGISTER

} // namespace curfew::command
