// Tasks that run side by side. <curfew/group.h> has the rules.
#ifndef CURFEW_CPP_GROUP_HPP
#define CURFEW_CPP_GROUP_HPP

#include <curfew/cpp/token.hpp>
#include <curfew/group.h>

#include <exception>
#include <iterator>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

// What a failure does to the other tasks.
enum class on_error {
  cancel_all = CURFEW_ON_ERROR_CANCEL_ALL,
  cancel_pending = CURFEW_ON_ERROR_CANCEL_PENDING,
  collect = CURFEW_ON_ERROR_COLLECT
};

struct group_options {
  const char *name = nullptr;
  token_ref parent{};
  std::uint32_t limit = 0;     // the most tasks that run at once
  curfew::on_error on_error{}; // cancel_all for a nursery, and collect for parallel()
};

using group_report = curfew_group_report;

namespace detail {

inline curfew_group_opts to_c(const group_options &options) noexcept {
  auto raw = sized<curfew_group_opts>();
  raw.name = options.name;
  raw.parent = options.parent.native_handle();
  raw.limit = options.limit;
  raw.on_error = static_cast<int>(options.on_error);
  return raw;
}

// For what a group returns that is no task's own failure.
inline error group_error(int code, const char *what) noexcept {
  return is_stop_code(code) ? error::stop(-code, what) : error(-code, what);
}

} // namespace detail

// Its tasks obey the scope that it was made in, and have ended by the time it is destroyed, so they
// may use whatever was declared before it. Without a close(), the destructor cancels them first.
class nursery {
public:
  explicit nursery(const group_options &options = {}) {
    const curfew_group_opts raw = detail::to_c(options);
    detail::require(curfew_nursery_open(&raw, &handle_), "nursery");
    token_ = token_ref(curfew_nursery_token(handle_));
  }
  nursery(const nursery &) = delete;
  nursery &operator=(const nursery &) = delete;
  ~nursery() {
    if (handle_ == nullptr) {
      return;
    }
    curfew_cancel(token_.native_handle(), CURFEW_REASON_NURSERY_EXITED);
    group_report counts{};
    finish(counts);
    if (handle_ != nullptr) {
      std::terminate(); // as for a joinable std::thread: the tasks would outlive what they use
    }
    if (exception_) {
      detail::contain("nursery task", [this] { std::rethrow_exception(exception_); });
    }
  }

  // Adds fn(), which returns void or result<>. False if it was dropped, which close() reports.
  template <class Fn> bool start(Fn fn) {
    static_assert(std::is_same_v<detail::result_for<Fn &>, result<>>,
                  "a task returns void or result<>: have it store its value");
    if (handle_ == nullptr) {
      error(EINVAL, "the nursery has been closed").raise();
    }
    task_list added;
    added.push_back({this, {}, std::make_unique<detail::callback_of<Fn>>(std::move(fn))});
    task &self = added.front();
    self.place = added.begin();
    {
      const std::lock_guard<std::mutex> held(lock_);
      tasks_.splice(tasks_.end(), added);
    }
    if (curfew_nursery_start(handle_, run<Fn>, &self, nullptr) == 0) {
      return true;
    }
    take(self);
    return false;
  }

  // What the tasks obey: cancel it to leave early.
  token_ref token() const noexcept { return token_; }

  // Waits for every task. Throws the first exception; otherwise returns the first failure, or the
  // stop that ended or dropped a task.
  result<> close(group_report *out = nullptr) {
    if (handle_ == nullptr) {
      return error(EINVAL, "the nursery has been closed");
    }
    group_report counts{};
    const int code = finish(counts);
    if (handle_ != nullptr) {
      return error(-code, "nursery_close");
    }
    if (out != nullptr) {
      *out = counts;
    }
    if (exception_) {
      std::rethrow_exception(std::exchange(exception_, nullptr));
    }
    if (counts.failed != 0 && failure_) {
      return failure_;
    }
    return detail::group_error(code, "nursery_close");
  }

private:
  struct task;
  using task_list = std::list<task>;
  struct task {
    nursery *owner;
    task_list::iterator place;
    std::unique_ptr<detail::callback> function;
  };

  // The task is destroyed with what this returns, outside the lock.
  task_list take(task &which) {
    task_list taken;
    const std::lock_guard<std::mutex> held(lock_);
    taken.splice(taken.end(), tasks_, which.place);
    return taken;
  }

  int note(const error &problem, const std::exception_ptr &thrown) {
    if (problem && !(problem.is_stop() && curfew_check() != 0)) {
      const std::lock_guard<std::mutex> held(lock_);
      failure_ = failure_ ? failure_ : problem;
      exception_ = exception_ ? exception_ : thrown;
    }
    return -problem.number();
  }

  template <class Fn> static int run(void *arg) noexcept {
    task &self = *static_cast<task *>(arg);
    const task_list keep = self.owner->take(self);
    try {
      Fn &fn = static_cast<detail::callback_of<Fn> &>(*self.function).fn;
      return self.owner->note(detail::evaluate(fn).error(), nullptr);
    } catch (const stopped &stop) {
      return self.owner->note(stop.error(), std::current_exception());
    } catch (...) {
      return self.owner->note(error(ENOTRECOVERABLE, "exception"), std::current_exception());
    }
  }

  int finish(group_report &counts) noexcept {
    counts.size = sizeof counts;
    counts.first_failed = INT64_MIN; // stays so only if the nursery stays open
    const int code = curfew_nursery_close(handle_, &counts);
    if (counts.first_failed != INT64_MIN) {
      handle_ = nullptr;
      tasks_.clear();
    }
    return code;
  }

  curfew_nursery *handle_ = nullptr;
  token_ref token_;
  std::mutex lock_; // for the rest
  task_list tasks_; // those that haven't started
  error failure_;
  std::exception_ptr exception_;
};

namespace detail {

template <class Fn> struct parallel_task {
  Fn *fn;
  std::optional<result_for<Fn &>> made{};
  std::exception_ptr thrown{};

  static int run(void *arg) noexcept {
    parallel_task &self = *static_cast<parallel_task *>(arg);
    try {
      return -self.made.emplace(evaluate(*self.fn)).error().number();
    } catch (const stopped &stop) {
      return -self.made.emplace(stop.error()).error().number();
    } catch (...) {
      self.thrown = std::current_exception();
      return -ENOTRECOVERABLE;
    }
  }
};

} // namespace detail

// Runs a container of functions, which return T or result<T>, under the caller's scope. Gives what
// each returned, the stop that it threw, or why it never started, in order. Any other exception is
// thrown again once all have ended; of several, the earliest in the container.
template <class Tasks>
auto parallel(Tasks &&tasks, const group_options &options = {}, group_report *out = nullptr) {
  using function = std::remove_reference_t<decltype(*std::begin(tasks))>;
  using task = detail::parallel_task<function>;
  std::vector<task> states;
  states.reserve(std::size(tasks));
  for (function &fn : tasks) {
    states.push_back({std::addressof(fn)});
  }
  std::vector<curfew_task> raw_tasks;
  raw_tasks.reserve(states.size());
  for (task &state : states) {
    raw_tasks.push_back({task::run, &state});
  }
  std::vector<int> codes(states.size());
  std::vector<detail::result_for<function &>> results;
  results.reserve(states.size());

  const curfew_group_opts raw = detail::to_c(options);
  auto counts = detail::sized<group_report>();
  curfew_parallel(raw_tasks.data(), raw_tasks.size(), &raw, codes.data(), &counts);
  if (out != nullptr) {
    *out = counts;
  }
  for (std::size_t i = 0; i < states.size(); i++) {
    task &state = states[i];
    if (state.thrown) {
      std::rethrow_exception(state.thrown);
    }
    if (state.made) {
      results.push_back(std::move(*state.made));
    } else {
      results.emplace_back(detail::group_error(codes[i], "parallel"));
    }
  }
  return results;
}

struct spawner_options {
  const char *name = nullptr;
  token_ref parent{};
  std::uint32_t limit = 0;
  std::uint32_t queue = 0;
};

namespace detail {

template <class Fn> bool spawn_on(curfew_spawner *where, Fn fn) {
  const curfew_task_fn task = [](void *arg) noexcept {
    try {
      return -evaluate(*static_cast<Fn *>(arg)).error().number();
    } catch (const stopped &stop) {
      return -stop.error().number();
    } catch (...) {
      report_current_exception("spawned task");
      return -ENOTRECOVERABLE;
    }
  };
  return curfew_spawn(where, task, new Fn(std::move(fn)), destroy<Fn>) == 0;
}

} // namespace detail

// Background tasks that obey no caller's scope, and carry on when this is destroyed.
class spawner {
public:
  explicit spawner(const spawner_options &options = {}) {
    auto raw = detail::sized<curfew_spawner_opts>();
    raw.name = options.name;
    raw.parent = options.parent.native_handle();
    raw.limit = options.limit;
    raw.queue = options.queue;
    detail::require(curfew_spawner_new(&raw, &handle_), "spawner");
  }
  spawner(const spawner &) = delete;
  spawner &operator=(const spawner &) = delete;
  ~spawner() { curfew_spawner_free(handle_); }

  // The task owns `fn`. False if it was dropped.
  template <class Fn> bool spawn(Fn fn) { return detail::spawn_on(handle_, std::move(fn)); }

  group_report counts() const {
    auto out = detail::sized<group_report>();
    detail::require(curfew_spawner_count(handle_, &out), "counts");
    return out;
  }

private:
  curfew_spawner *handle_ = nullptr;
};

// spawner::spawn, on the process's own spawner.
template <class Fn> bool spawn(Fn fn) { return detail::spawn_on(nullptr, std::move(fn)); }

} // namespace v1
} // namespace curfew

#endif
