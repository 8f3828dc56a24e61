#include "help.h"

#include "output/messages.h"

namespace curfew::command {
namespace {

constexpr const char *kRunHelp = R"(Usage: curfew run [OPTION]... DURATION COMMAND [ARGUMENT]...
       curfew run [OPTION]... --until=TIME [DURATION] COMMAND [ARGUMENT]...
Run COMMAND. If it is still running after DURATION, end it and all that it started.

Options:
  -s, --signal=SIGNAL        what to send when time is up (default: TERM)
  -k, --kill-after=DURATION  send KILL this long afterwards (default: 2s; 0: never)
      --idle=DURATION        also stop after this long without output
      --cpu=DURATION         also stop after this much processor time, in all
      --until=TIME           also stop at this time: 17:30, 2030-01-02T03:04Z
      --retries=N            try up to N more times after a failure or timeout
      --retry-delay=DURATION
                             wait this long between tries (default: 2s)
      --new-group            give COMMAND its own process group, for 'kill 0'
      --reap                 end what COMMAND leaves behind, even if it ends in time
      --dump                 first show each process and what it is blocked on
      --on-timeout=SCRIPT    first run this shell command, with CURFEW_PID and
                             CURFEW_PIDS set
      --on-timeout-limit=DURATION
                             how long that may take (default: 10s)
      --report=FILE          write the outcome as JSON (-: to standard output)
  -p, --preserve-status      exit with COMMAND's status even after a timeout
  -f, --foreground           signal only COMMAND, not what it started
  -v, --verbose              say which signals are sent
  -h, --help                 show this help
  -V, --version              show the version

DURATION is like 250ms, 1.5s, 1h30m, 00:05:00, PT5M or 90 (seconds), and bounds
each try. As a limit, 0 and inf mean none.
COMMAND finds the limit in CURFEW_DEADLINE, and an outer one is never loosened.

Exit status:
  124  time ran out             126  COMMAND couldn't be run
  125  curfew itself failed     127  COMMAND wasn't found
  Otherwise, that of COMMAND.

Examples:
  curfew run 10m make check
  curfew run --idle 30s 1h ./download.sh
  curfew run --dump --report outcome.json 90s pytest
  curfew run -s INT -k 10s 5m ./server
  curfew run --on-timeout 'jstack $CURFEW_PID' --retries 2 10m java -jar it.jar
)";

constexpr const char *kGnuHelp = R"(Usage: %s [OPTION]... DURATION COMMAND [ARGUMENT]...
Run COMMAND, and signal it if it is still running after DURATION.
This behaves as GNU timeout does. 'curfew run' ends the whole process tree.

Options:
  -s, --signal=SIGNAL        what to send when time is up (default: TERM)
  -k, --kill-after=DURATION  send KILL this long after the first signal
  -p, --preserve-status      exit with COMMAND's status even after a timeout
  -f, --foreground           make no process group, so that COMMAND can use the
                             terminal; what it starts is then not signalled
  -v, --verbose              say which signals are sent
      --help                 show this help
      --version              show the version

DURATION is a number, then s (the default), m, h or d. 0 means no limit.

Exit status:
  124  time ran out             126  COMMAND couldn't be run
  125  the program failed       127  COMMAND wasn't found
  137  KILL was sent            Otherwise, that of COMMAND.

Examples:
  %s 30 ./fetch.sh
  %s -s INT -k 10 5m ./server
)";

} // namespace

int print_help(Dialect dialect) {
  if (dialect == Dialect::kRun) {
    std::fputs(kRunHelp, stdout);
  } else {
    std::printf(kGnuHelp, program_name(), program_name(), program_name());
  }
  return finish_output(0);
}

int print_version(Dialect dialect) {
  std::printf(dialect == Dialect::kRun ? "%s %s\n" : "%s (libcurfew) %s\n", program_name(),
              CURFEW_BUILD_VERSION);
  return finish_output(0);
}

} // namespace curfew::command
