/* Conventions that every libcurfew header follows.
 *
 * Results. A function returns zero or more on success and a negative errno on failure. Bad
 * arguments give -EINVAL and change nothing. `errno` itself is left undefined.
 *
 * Handles. A handle is a positive int64_t that names a slot and its generation. Once the object
 * has ended, its handle gives -ESTALE from any thread, for ever.
 *
 * Options and reports. Each starts with `size`, which the caller sets to the sizeof the struct.
 * A zero field means the default. A struct from an older header works; one from a newer header
 * works as long as the fields that this library doesn't know are zero, and gives -E2BIG otherwise.
 * In a report, such fields become zero. One too short for a value that it must hand over is
 * refused.
 *
 * Threads. Any thread may call any function unless its comment says otherwise. No function is a
 * pthread cancellation point, and only those that say so may be called from a signal handler.
 * Callbacks must return normally: no exception, longjmp or thread exit. */
#ifndef CURFEW_BASE_H
#define CURFEW_BASE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define CURFEW_BEGIN_DECLS extern "C" {
#define CURFEW_END_DECLS }
#define CURFEW_CAST_(type, value) static_cast<type>(value)
#else
#define CURFEW_BEGIN_DECLS
#define CURFEW_END_DECLS
#define CURFEW_CAST_(type, value) ((type)(value))
#endif

/* noplt saves a jump on every call into the shared library. */
#if defined(__GNUC__) && !defined(__clang__)
#define CURFEW_API __attribute__((visibility("default"), noplt))
#else
#define CURFEW_API __attribute__((visibility("default")))
#endif

/* Marks a function that is inlined into C and C++ callers and also exported under the same name,
 * for function pointers and other languages. */
#ifndef CURFEW_INLINE
#define CURFEW_INLINE extern __inline__ __attribute__((gnu_inline, always_inline)) CURFEW_API
#endif

/* In C, a pointer to options with `size` filled in, valid to the end of the enclosing block:
 *
 *     curfew_enter(CURFEW_MS(200), CURFEW_OPTS(curfew_scope_opts, .name = "login")); */
#define CURFEW_OPTS(type, ...) (&(type){.size = sizeof(type), __VA_ARGS__})

#define CURFEW_VERSION_MAJOR 0
#define CURFEW_VERSION_MINOR 2
#define CURFEW_VERSION_PATCH 0

CURFEW_BEGIN_DECLS

/* The version of the library that is loaded, such as "0.2.0". The string is static. */
CURFEW_API const char *curfew_version(void);

CURFEW_END_DECLS

#endif
