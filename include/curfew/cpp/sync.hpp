// Locks that obey the calling thread's scope, shaped like the standard ones. As those have no way
// to return an error, a wait in a stopped scope throws curfew::stopped, having taken nothing.
//
// Destructors take locks, and an exception there ends the process. So what needs no wait succeeds
// whatever the scope, and while an exception is unwinding the stack, a wait ignores the scope.
#ifndef CURFEW_CPP_SYNC_HPP
#define CURFEW_CPP_SYNC_HPP

#include <curfew/cpp/scope.hpp>
#include <curfew/sync.h>

#include <condition_variable>
#include <exception>
#include <mutex>

namespace curfew {
inline namespace v1 {

namespace detail {

// Owns one of the C library's opaque objects.
template <class Object, auto Free> class native {
public:
  native(const native &) = delete;
  native &operator=(const native &) = delete;
  Object *native_handle() const noexcept { return handle_; }

protected:
  template <class Make, class... Args> native(const char *what, Make make, Args... args) {
    require(make(args..., &handle_), what);
  }
  ~native() { Free(handle_); }

private:
  Object *handle_ = nullptr;
};

// Hides the outer scopes if an exception is in flight.
class unwinding_shield {
public:
  unwinding_shield() {
    if (std::uncaught_exceptions() > 0) {
      shield_.emplace(forever);
    }
  }

private:
  std::optional<shield> shield_;
};

// For what couldn't be had at once.
template <class Wait, class... Args> void wait_or_throw(const char *what, Wait wait, Args... args) {
  const unwinding_shield hidden;
  require(wait(args...), what);
}

// False if `when` came first. The caller's own scope stopping is still an exception, or a loop of
// tries would never end.
template <class Wait> bool wait_within(limit when, const char *what, Wait wait) {
  const unwinding_shield hidden;
  int code = 0;
  {
    const scope patience(when);
    code = wait();
  }
  if (code == -ETIMEDOUT) {
    require(curfew_check(), what);
    return false;
  }
  require(code, what);
  return true;
}

} // namespace detail

// TimedLockable: for std::unique_lock, std::lock_guard and std::scoped_lock.
class mutex : public detail::native<curfew_mutex, curfew_mutex_free> {
public:
  mutex() : native("mutex", curfew_mutex_new) {}

  void lock() {
    if (!try_lock()) {
      detail::wait_or_throw("mutex_lock", curfew_mutex_lock, native_handle());
    }
  }
  [[nodiscard]] bool try_lock() noexcept { return curfew_mutex_try_lock(native_handle()) == 0; }
  [[nodiscard]] bool try_lock_for(interval patience) { return try_lock_until(patience); }
  [[nodiscard]] bool try_lock_until(limit when) {
    return try_lock() || detail::wait_within(when, "mutex_lock",
                                             [this] { return curfew_mutex_lock(native_handle()); });
  }
  void unlock() noexcept { curfew_mutex_unlock(native_handle()); }
};

// SharedTimedLockable: also for std::shared_lock.
class shared_mutex : public detail::native<curfew_rwlock, curfew_rwlock_free> {
public:
  shared_mutex() : native("shared_mutex", curfew_rwlock_new) {}

  void lock() {
    if (!try_lock()) {
      detail::wait_or_throw("write_lock", curfew_rwlock_write_lock, native_handle());
    }
  }
  [[nodiscard]] bool try_lock() noexcept {
    return curfew_rwlock_try_write_lock(native_handle()) == 0;
  }
  [[nodiscard]] bool try_lock_for(interval patience) { return try_lock_until(patience); }
  [[nodiscard]] bool try_lock_until(limit when) {
    return try_lock() || detail::wait_within(when, "write_lock", [this] {
             return curfew_rwlock_write_lock(native_handle());
           });
  }
  void unlock() noexcept { curfew_rwlock_write_unlock(native_handle()); }

  void lock_shared() {
    if (!try_lock_shared()) {
      detail::wait_or_throw("read_lock", curfew_rwlock_read_lock, native_handle());
    }
  }
  [[nodiscard]] bool try_lock_shared() noexcept {
    return curfew_rwlock_try_read_lock(native_handle()) == 0;
  }
  [[nodiscard]] bool try_lock_shared_for(interval patience) {
    return try_lock_shared_until(patience);
  }
  [[nodiscard]] bool try_lock_shared_until(limit when) {
    return try_lock_shared() || detail::wait_within(when, "read_lock", [this] {
             return curfew_rwlock_read_lock(native_handle());
           });
  }
  void unlock_shared() noexcept { curfew_rwlock_read_unlock(native_handle()); }
};

// However a wait ends, the mutex is held again.
class condition_variable : public detail::native<curfew_cond, curfew_cond_free> {
public:
  using lock_type = std::unique_lock<mutex>;

  condition_variable() : native("condition_variable", curfew_cond_new) {}

  void notify_one() noexcept { curfew_cond_signal(native_handle()); }
  void notify_all() noexcept { curfew_cond_broadcast(native_handle()); }

  void wait(lock_type &lock) {
    detail::wait_or_throw("cond_wait", [&] { return block(lock); });
  }
  template <class Ready> void wait(lock_type &lock, Ready ready) {
    while (!ready()) {
      wait(lock);
    }
  }

  std::cv_status wait_until(lock_type &lock, limit when) {
    return detail::wait_within(when, "cond_wait", [&] { return block(lock); })
               ? std::cv_status::no_timeout
               : std::cv_status::timeout;
  }
  template <class Ready> bool wait_until(lock_type &lock, limit when, Ready ready) {
    const deadline at = detail::from_c(when.at());
    while (!ready()) {
      if (wait_until(lock, at) == std::cv_status::timeout) {
        return ready();
      }
    }
    return true;
  }

  std::cv_status wait_for(lock_type &lock, interval patience) { return wait_until(lock, patience); }
  template <class Ready> bool wait_for(lock_type &lock, interval patience, Ready ready) {
    return wait_until(lock, patience, std::move(ready));
  }

private:
  int block(lock_type &lock) noexcept {
    return lock.owns_lock() ? curfew_cond_wait(native_handle(), lock.mutex()->native_handle())
                            : -EPERM;
  }
};

class semaphore : public detail::native<curfew_semaphore, curfew_semaphore_free> {
public:
  explicit semaphore(std::int64_t permits) : native("semaphore", curfew_semaphore_new, permits) {}

  void acquire(std::int64_t permits = 1) {
    if (!try_acquire(permits)) {
      detail::wait_or_throw("semaphore_acquire", curfew_semaphore_acquire, native_handle(),
                            permits);
    }
  }
  [[nodiscard]] bool try_acquire(std::int64_t permits = 1) {
    const int code = curfew_semaphore_try_acquire(native_handle(), permits);
    return code != -EAGAIN && detail::require(code, "semaphore_try_acquire") == 0;
  }
  [[nodiscard]] bool try_acquire_for(interval patience, std::int64_t permits = 1) {
    return try_acquire_until(patience, permits);
  }
  [[nodiscard]] bool try_acquire_until(limit when, std::int64_t permits = 1) {
    return try_acquire(permits) || detail::wait_within(when, "semaphore_acquire", [&] {
             return curfew_semaphore_acquire(native_handle(), permits);
           });
  }
  void release(std::int64_t permits = 1) {
    detail::require(curfew_semaphore_release(native_handle(), permits), "semaphore_release");
  }
};

class wait_group : public detail::native<curfew_wait_group, curfew_wait_group_free> {
public:
  wait_group() : native("wait_group", curfew_wait_group_new) {}

  void add(std::int64_t change = 1) {
    detail::require(curfew_wait_group_add(native_handle(), change), "wait_group_add");
  }
  void done() { detail::require(curfew_wait_group_done(native_handle()), "wait_group_done"); }
  void wait() {
    if (curfew_wait_group_try_wait(native_handle()) != 0) {
      detail::wait_or_throw("wait_group_wait", curfew_wait_group_wait, native_handle());
    }
  }
};

} // namespace v1
} // namespace curfew

#endif
