/* What the BPF program and the tracer both know. bpftool prints these names, so they are public. */
#pragma once

#include <linux/types.h>

/* libc's headers don't compile for BPF, so this repeats <curfew/telemetry.h>. tracer.cpp checks
 * that the two agree. */
struct record_head {
  __u64 size;
  __s32 kind;
  __s32 phase;
  __s32 outcome;
  __s32 unused[4];
  __u32 flags;
  __s64 ids[2];
  __s64 budget;
  __s64 elapsed;
  __s64 overrun;
};

enum { RECORD_SIZE = 432, FIRST_RECORD_SIZE = 360, RECORD_NAME_OFFSET = 104 };
enum { RECORD_INHERITED = 1, PHASE_FINISH = 2 };
enum { OUTCOME_OK = 1, OUTCOME_ERROR, OUTCOME_CANCELLED, OUTCOME_FIRST_TIMEOUT };

/* Work that ended overdue is counted a second time, as `calls` in a row whose kind has this bit. So
 * a row's layout is the same as it has always been. */
enum { KIND_OVERDUE = 1 << 30 };

#ifdef __cplusplus
using curfew_kind = __s32;
#else
typedef enum {
  scope = 1,
  call,
  composer,
  hedge,
  retry,
  process,
  injected,
  abandoned,
  observer_failed,
  clock_skew,
  header_rejected,
  header_unreadable,
  still_running = 14,
  token,
  user = 256,
  overdue_scope = KIND_OVERDUE | scope,
  overdue_call,
  overdue_composer,
  overdue_hedge,
  overdue_retry,
  overdue_process,
  overdue_user = KIND_OVERDUE | user
} curfew_kind;
#endif

/* The two strings lie as they do in the record. */
struct curfew_key {
  curfew_kind kind;
  char name[64];
  char strategy[32];
};

enum { TENTHS = 10, MILLIONTHS = 1000000 };

struct curfew_counts {
  __u64 calls;
  __u64 timeouts;
  __u64 timeouts_inherited; /* those of `timeouts` in which an outer limit ran out */
  __u64 cancelled;
  __u64 errors;
  /* Work with a limit, by the share of it used: up to 10%, ..., up to 100%, and more. */
  __u64 budget_used[TENTHS + 1];
  __u64 budget_used_sum_ppm;
};

struct curfew_losses {
  __u64 not_shown;   /* the ring was full; they are in the counts */
  __u64 not_counted; /* the table was full, or the record couldn't be read */
};

enum { SEND_NOTHING, SEND_PROBLEMS, SEND_ALL };

struct settings {
  __u32 send;
  __u32 with_stack;
  __u32 ancestor; /* if not 0, only this process and its descendants count */
  __u32 pid_namespace;
  __u32 registers_size;
  __u32 stack_pointer_offset;
};

struct message {
  __u64 record[RECORD_SIZE / 8];
  __u64 monotonic_time;
  __u32 pid; /* in the tracer's namespace, or 0 if it can't be seen from there */
  __u32 thread;
  char command[16];
};

enum { MOST_REGISTERS = 34, STACK_PAGE = 4096, STACK_PAGES = 8 };

/* Frame pointers are rare, so the tracer unwinds a copy of the stack. */
struct message_with_stack {
  struct message message;
  __u64 registers[MOST_REGISTERS];
  __u64 stack_start;
  __u64 stack_size;
  char stack[STACK_PAGES][STACK_PAGE];
};
