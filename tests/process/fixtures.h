/* Commands and trees for the process tests. Whatever they start ends by itself within a minute. */
#pragma once

#include "support/isolation.h"
#include "support/testing.h"

#include <curfew/process.h>
#include <signal.h>

#define ARGV(...) ((const char *const[]){__VA_ARGS__, NULL})
#define SH(script) ARGV("sh", "-c", script)
#define PROCESS_OPTS(...) CURFEW_OPTS(curfew_process_opts, __VA_ARGS__)
#define CAPTURED .out = {.mode = CURFEW_STDIO_CAPTURE}, .err = {.mode = CURFEW_STDIO_CAPTURE}
#define EMPTY_RESULT ((curfew_process_result){.size = sizeof(curfew_process_result)})

/* A pipe that every process of a tree inherits. It hangs up when the last of them is dead. */
struct lifeline {
  int reader;
  int writer;
};

struct lifeline open_lifeline(void);
/* For the tree: says that one more part of it is in place. */
void report_ready(const struct lifeline *line);
/* For the test: closes its own copy of the writer, and waits for `count` such reports. */
void await_ready(struct lifeline *line, int count);
bool all_dead(const struct lifeline *line);
bool all_die_soon(const struct lifeline *line);

/* Sleeps for a minute and exits. */
_Noreturn void linger(void);

/* Waits for `process` in a scope of `limit`. */
int wait_within(curfew_duration limit, curfew_process process, curfew_process_result *result);

/* A number from /proc/PID/status, or -1. */
long status_field(pid_t pid, const char *name);
