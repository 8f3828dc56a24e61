#include "scheduler.h"

#include "core/thread.h"
#include "timer/thread_slots.h"
#include "trace.h"

#include <bit>
#include <cstdio>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>

namespace model {
namespace {

using namespace curfew;

// The library's thread-local variables, which each actor has a copy of.
struct Locals {
  core::Current current = core::current;
  core::ThreadCache *cache = core::thread_cache;
  curfew_check_gate gate = curfew_thread_gate;
  timer::Stock stock = timer::stock;
  timer::OrderSource orders = timer::order_source;
  int64_t timer = timer::current_timer;

  void install() const {
    core::current = current;
    core::thread_cache = cache;
    curfew_thread_gate = gate;
    timer::stock = stock;
    timer::order_source = orders;
    timer::current_timer = timer;
  }
};

struct Coroutine {
  ucontext_t context{};
  Locals locals;
  const std::function<void()> *body = nullptr;
  const std::function<bool()> *enabled = nullptr;
  Access next{};
  bool finished = false;
};

Trace *trace;
Coroutine coroutines[kMostActors];
char stacks[kMostActors][128 * 1024];
ucontext_t scheduler;
int running = 0;
bool racing = false;

template <class Call> void as_actor(int actor, Call call) {
  running = actor;
  coroutines[actor].locals.install();
  call();
  coroutines[actor].locals = Locals();
}

void resume(int actor) {
  as_actor(actor, [&] { swapcontext(&scheduler, &coroutines[actor].context); });
}

// Runs an actor up to its first step.
void launch(int actor, const std::function<void()> &body) {
  Coroutine &coroutine = coroutines[actor];
  coroutine.body = &body;
  getcontext(&coroutine.context);
  coroutine.context.uc_stack.ss_sp = stacks[actor];
  coroutine.context.uc_stack.ss_size = sizeof stacks[actor];
  coroutine.context.uc_link = &scheduler;
  const auto run = [] {
    (*coroutines[running].body)();
    coroutines[running].finished = true;
  };
  makecontext(&coroutine.context, +run, 0);
  resume(actor);
}

template <class Predicate> Actors actors_where(int count, Predicate predicate) {
  Actors found = 0;
  for (int actor = 0; actor < count; ++actor) {
    running = actor;
    found |= !coroutines[actor].finished && predicate(coroutines[actor]) ? 1U << actor : 0;
  }
  return found;
}

// Returns false if the order turns out to be one that is covered already.
bool interleave(int count) {
  Actors asleep = 0;
  for (int &index = trace->length = 0; actors_where(count, [](auto &) { return true; }) != 0;) {
    EXPECT(index < kMostSteps);
    const Actors enabled = actors_where(
        count, [](const Coroutine &one) { return one.enabled == nullptr || (*one.enabled)(); });
    if (enabled == 0) {
      fail("every thread is asleep for ever");
    }
    Step &step = trace->steps[index];
    if (index >= trace->replay) {
      if ((enabled & ~asleep) == 0) {
        return false;
      }
      const int actor = std::countr_zero(enabled & ~asleep);
      step = {.actor = actor,
              .access = {},
              .enabled = enabled,
              .wanted = 1U << actor,
              .asleep = asleep,
              .after = {}};
    }
    EXPECT(step.enabled == enabled);
    step.access = coroutines[step.actor].next;
    asleep = step.asleep & actors_where(count, [&](const Coroutine &one) {
               return !one.next.conflicts(step.access);
             });
    ++index;
    resume(step.actor);
  }
  return true;
}

[[noreturn]] void run_one_order(const Scenario &scenario) {
  const int count = static_cast<int>(scenario.actors.size());
  for (int actor = 0; actor < count; ++actor) {
    as_actor(actor, scenario.actors[actor].prepare);
  }
  racing = true;
  for (int actor = 0; actor < count; ++actor) {
    launch(actor, scenario.actors[actor].race);
  }
  trace->complete = interleave(count);
  racing = false;
  if (trace->complete) {
    as_actor(0, [&] { trace->ending = scenario.conclude(); });
  }
  _exit(0);
}

} // namespace

void step(const void *address, bool writes) {
  if (racing) {
    coroutines[running].next = {address, writes};
    swapcontext(&coroutines[running].context, &scheduler);
  }
}

void block_until(const void *address, const std::function<bool()> &enabled) {
  EXPECT(racing || enabled());
  coroutines[running].enabled = &enabled;
  step(address, false);
  coroutines[running].enabled = nullptr;
}

void await_write() {
  const void *address = coroutines[running].next.address;
  const int from = trace->length;
  block_until(address, [&] {
    return std::any_of(trace->steps + from, trace->steps + trace->length, [&](const Step &taken) {
      return taken.access.address == address && taken.access.writes;
    });
  });
}

void fail(const char *what) {
  std::snprintf(trace->failure, sizeof trace->failure, "%s", what);
  _exit(1);
}

Findings explore(const Scenario &scenario) {
  trace = static_cast<Trace *>(
      mmap(nullptr, sizeof(Trace), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  Findings findings;
  do {
    // _Fork, because the library's fork handlers have nothing to do here.
    const pid_t child = _Fork();
    if (child == 0) {
      run_one_order(scenario);
    }
    int status = 1;
    waitpid(child, &status, 0);
    if (status != 0) {
      findings.failure = trace->failure[0] != '\0' ? trace->failure : "it crashed";
      findings.failure += ", in the order ";
      for (int index = 0; index < trace->length; ++index) {
        findings.failure += static_cast<char>('0' + trace->steps[index].actor);
      }
      break;
    }
    findings.orders += trace->complete ? 1 : 0;
    findings.endings |= trace->complete ? 1U << trace->ending : 0;
  } while (trace->advance());
  munmap(trace, sizeof(Trace));
  return findings;
}

} // namespace model

// Observers tell their own thread from others by this.
extern "C" pthread_t model_thread_id() noexcept {
  return static_cast<pthread_t>(model::running) + 1;
}
