#include "run.h"

#include "attempt.h"
#include "output/messages.h"
#include "output/signal_names.h"
#include "process/environment.h"
#include "retries.h"
#include "time/duration_text.h"

#include <cstring>
#include <curfew/telemetry.h>
#include <sys/wait.h>

namespace curfew::command {
namespace {

// How long a slow reader gets for the last output once time is up. The rest follows after exit.
constexpr time::Duration kPatienceWithReader = time::kSecond;

// The first process of a pid namespace inherits every orphan, and its exit kills all that is left.
void become_init(Options &options) {
  struct sigaction children {};
  sigaction(SIGCHLD, nullptr, &children);
  children.sa_flags |= SA_NOCLDWAIT; // unlike SIG_IGN, this isn't passed on to the command
  sigaction(SIGCHLD, &children, nullptr);
  while (waitpid(-1, nullptr, WNOHANG) > 0) {
  }
  options.init = true;
  options.reap |= !options.foreground && options.kill_after != time::kForever;
}

class Run {
public:
  explicit Run(const Options &options) : options_(options) {}

  Verdict perform() {
    if (!report_.open(options_.report)) {
      return {.status = kExitFailure};
    }
    if (const int error = inbox_.open(options_)) {
      say("can't catch signals: %s", std::strerror(-error));
      return {.status = kExitFailure};
    }
    if (const char *text = std::getenv("CURFEW_DEADLINE"); text != nullptr && !process::inherit()) {
      say("ignoring CURFEW_DEADLINE=%s: use a duration such as 30s, or unset it",
          Quoted(text).c_str());
    }
    const time::Deadline began = time::now();
    const Retried retried = make_tries();
    if (!attempt_) {
      say("can't use --retries: %s", std::strerror(-retried.error));
      return {.status = kExitFailure};
    }
    Story story = attempt_->story();
    Verdict verdict = attempt_->verdict();
    if (retried.signal == SIGALRM) {
      story.limit = Limit::kAlarm;
      verdict = {.status = kExitTimedOut};
    } else if (retried.signal != 0) {
      story.limit = Limit::kNone;
      story.interrupted_by = retried.signal;
      verdict = death_by(retried.signal);
    }
    story.result.elapsed = time::now().since(began);
    if (const int error = pass_on_last_output(attempt_->was_cut_short() || retried.signal != 0)) {
      say("some of the command's output was lost: %s", std::strerror(error));
      verdict = unless_failed_already(verdict);
    }
    story.exit_status = verdict.status;
    return report_.write(options_.command, story) ? verdict : unless_failed_already(verdict);
  }

private:
  static Verdict unless_failed_already(Verdict verdict) {
    return verdict.status != 0 ? verdict : Verdict{.status = kExitFailure};
  }

  Retried make_tries() {
    if (options_.retries == 0) {
      try_once(1);
      return {};
    }
    input_offset_ = isatty(STDIN_FILENO) == 0 ? lseek(STDIN_FILENO, 0, SEEK_CUR) : -1;
    const auto call = [](void *self, int64_t number) {
      return static_cast<Run *>(self)->try_once(number);
    };
    return retry(options_, call, this);
  }

  Try try_once(int64_t number) {
    const bool last = number > options_.retries;
    if (number > 1 && input_offset_ >= 0) {
      lseek(STDIN_FILENO, input_offset_, SEEK_SET);
    }
    Attempt &attempt = attempt_.emplace(options_, inbox_, idle_, !last);
    attempt.perform();
    report_.add_try(attempt.story());
    if (last || !attempt.deserves_another()) {
      return attempt.verdict().status == 0 ? Try::kSucceeded : Try::kFailedForGood;
    }
    const time::Deadline next = time::after(options_.retry_delay);
    const bool in_time = next < earliest_bound(options_, time::kNever).deadline;
    Text what;
    if (attempt.limit() != Limit::kNone) {
      std::fputs("timed out", what.file());
    } else if (attempt.verdict().signal != 0) {
      std::fprintf(what.file(), "died of %s", SignalName(attempt.verdict().signal).c_str());
    } else {
      std::fprintf(what.file(), "exited with %d", attempt.verdict().status);
    }
    std::fprintf(what.file(), in_time ? "; trying again in %s" : "; no time is left for another",
                 time::DurationText(options_.retry_delay).c_str());
    say("try %ld of %d %s", static_cast<long>(number), options_.retries + 1, what.c_str());
    return in_time ? Try::kFailed : Try::kFailedForGood;
  }

  // Returns 0, or the errno with which output was lost.
  int pass_on_last_output(bool cut_short) {
    const time::Deadline patience = time::after(kPatienceWithReader);
    if (options_.init) {
      return idle_.finish(inbox_, time::kNever, Relay::kEndsWithUs);
    }
    return idle_.finish(inbox_, cut_short ? patience : std::max(patience, attempt_->deadline()),
                        Relay::kOutlivesUs);
  }

  const Options &options_;
  ReportFile report_;
  Inbox inbox_;
  IdleWatch idle_;
  off_t input_offset_ = -1;
  std::optional<Attempt> attempt_; // the latest
};

} // namespace

int run_main(int argc, char **argv) {
  set_program_name("curfew run");
  Options options{.dialect = Dialect::kRun};
  if (const std::optional<int> status = parse_options(argc, argv, options)) {
    return *status;
  }
  if (getpid() == 1) {
    become_init(options);
  }
  const Verdict verdict = Run(options).perform();
  if (verdict.signal != 0) {
    curfew_sink_flush(0, kPatienceWithReader); // death by a signal skips the flush at exit
  }
  return carry_out(verdict);
}

} // namespace curfew::command
