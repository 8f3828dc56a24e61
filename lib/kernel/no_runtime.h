// Included ahead of everything in a build without full optimisation.
//
// The standard headers call into libstdc++ to throw when a precondition is broken, as in substr.
// An optimiser removes those calls, since nothing here breaks one. Without it they would stay and
// need that library, so they are pointed at libc instead.
#pragma once

namespace std {
[[gnu::noreturn]] void __throw_length_error(const char *) __asm__("abort");
[[gnu::noreturn]] void __throw_logic_error(const char *) __asm__("abort");
[[gnu::noreturn]] void __throw_out_of_range(const char *) __asm__("abort");
[[gnu::noreturn]] void __throw_out_of_range_fmt(const char *, ...) __asm__("abort");
[[gnu::noreturn]] void __throw_system_error(int) __asm__("abort");
} // namespace std
