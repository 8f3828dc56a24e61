#include "preload/inject/calls/look_up.h"

#include "kernel/thread.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/faults.h"
#include "preload/inject/limits/names.h"
#include "preload/inject/limits/observation.h"
#include "preload/inject/log.h"
#include "preload/inject/scopes/refusal.h"
#include "time/clock.h"

namespace curfew::preload {
namespace {

// Past this many look-ups that were given up and still run, new ones wait within their own limits.
constexpr uint32_t kMostAbandoned = 64;

enum : uint32_t { kRunning, kDone, kAbandoned };

constinit kernel::FutexWord abandoned{0};

void *work(void *erased) {
  Job &job = *static_cast<Job *>(erased);
  kernel::name_this_thread("curfew-dns");
  job.resolver.give();
  job.run(job);
  job.error = errno;
  if (job.state.exchange(kDone) == kAbandoned) {
    job.destroy(job);
    abandoned.fetch_sub(1);
    kernel::futex_wake(abandoned);
  } else {
    // The caller may have freed the job by now. Waking a stale address is harmless.
    kernel::futex_wake(job.state);
  }
  return nullptr;
}

} // namespace

LookUp::LookUp(const char *call, std::string_view name) : call_(call), name_(name) {
  if (has_rules()) {
    observed_ = config.settings->observe && config.tracks_sockets;
    if (!config.settings->observe) {
      const rules::Terms terms = config.settings->terms_for_look_up(config.settings->key_for(name));
      limit_ = terms.limit[rules::kDns].value_or(kForever);
      delay_ = terms.delay[rules::kDns].value_or(0);
      failure_ = terms.failure[rules::kDns].value_or(0);
      governed_ = terms.bind_look_ups();
    }
  }
  governed_ = governed_ || observed_ || scope_ || origin_;
  start_ = governed_ ? time::now() : Deadline{};
}

template <class Done> int LookUp::wait(kernel::FutexWord &word, Deadline at_most, Done done) {
  for (;;) {
    const uint32_t seen = word.load();
    const Deadline now = time::now();
    if (observed_) {
      record_look_up(name_, now.since(start_));
    }
    const Deadline end = start_ + limit_;
    if (done(seen, std::min(now, end))) {
      return 0;
    }
    if (const int stopped = this->stopped()) {
      return stopped;
    }
    if (now >= end) {
      PeerText name;
      name << text::Shown{name_};
      report({call_, name.view(), rules::kDns, limit_, now.since(start_)});
      return -ETIMEDOUT;
    }
    const Deadline sample_at = observed_ ? now + kSampleEvery : kNever;
    const Deadline idle_at = scope_.block(call_, Scope::Blocked::kOnIo, now);
    if (idle_at <= now) {
      scope_.stop_if_idle();
    }
    const Deadline until = std::min({at_most, end, sample_at, idle_at,
                                     scope_.next_look(now, kBlindSlice), origin_.next_look(now)});
    const timespec at = time::to_timespec(until.ns);
    kernel::futex_wait(word, seen, until == kNever ? nullptr : &at);
  }
}

int LookUp::admit() {
  if (const int stopped = this->stopped()) {
    return stopped;
  }
  if (draw_failure(rules::kDns, failure_)) {
    PeerText name;
    name << text::Shown{name_};
    report({call_, name.view(), rules::kDns, 0, 0});
    return -ETIMEDOUT;
  }
  const Deadline begin = start_ + delay_;
  if (const int error =
          wait(abandoned, begin, [&](uint32_t /*count*/, Deadline now) { return now >= begin; })) {
    return error;
  }
  return wait(abandoned, kNever,
              [](uint32_t count, Deadline /*now*/) { return count < kMostAbandoned; });
}

bool LookUp::see_through(Job &job) {
  int error = admit();
  if (error == 0) {
    job.resolver.take();
    error = kernel::start_thread(work, &job);
    // A limit that isn't reached mustn't fail a look-up. A scope's caller has asked for its bound.
    if (error != 0 && !scope_ && !origin_) {
      warn("a look-up has no limit, since no thread can be started for it", error);
      job.run(job);
      return true;
    }
  }
  if (error != 0) {
    job.destroy(job);
  } else {
    error =
        wait(job.state, kNever, [](uint32_t state, Deadline /*now*/) { return state == kDone; });
    if (error != 0) {
      abandoned.fetch_add(1);
      if (job.state.exchange(kAbandoned) == kDone) {
        abandoned.fetch_sub(1);
        error = 0;
      }
    }
  }
  hopeless_ = error != 0 && scope_.stopped() != 0 && Refusal(scope_, Refusal::kLookingUp).in_vain();
  errno = error != 0 ? -error : job.error;
  return error == 0;
}

void forget_look_ups() { abandoned.store(0); }

} // namespace curfew::preload
