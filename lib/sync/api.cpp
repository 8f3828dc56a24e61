#include "kernel/sized.h"
#include "sync/channel.h"
#include "sync/condition.h"
#include "sync/fiber.h"
#include "sync/select.h"
#include "sync/semaphore.h"
#include "sync/wait_group.h"
#include "sync/waker.h"

#include <curfew/sync.h>

namespace cs = curfew::sync;
namespace kernel = curfew::kernel;
using curfew::core::Handle;
using Side = cs::Channel::Side;

struct curfew_mutex : cs::Mutex {};
struct curfew_cond : cs::Condition {};
struct curfew_rwlock : cs::RwLock {};
struct curfew_wait_group : cs::WaitGroup {};
struct curfew_semaphore : cs::Semaphore {
  using Semaphore::Semaphore;
};

namespace {

template <class Object, class... Args> int create(Object **out, Args... args) {
  if (out == nullptr) {
    return -EINVAL;
  }
  *out = kernel::make_box<Object>(args...).release();
  return *out != nullptr ? 0 : -ENOMEM;
}

template <class Object> int destroy(Object *object) {
  if (object != nullptr && object->in_use()) {
    return -EBUSY;
  }
  const kernel::Box<Object> owner(object);
  return 0;
}

cs::Channel *unwrap(curfew_channel *channel) { return reinterpret_cast<cs::Channel *>(channel); }
cs::Fiber *unwrap(curfew_fiber *fiber) { return reinterpret_cast<cs::Fiber *>(fiber); }

int use_channel(curfew_channel *channel, int (cs::Channel::*call)(Side, void *), Side side,
                const void *message) {
  if (channel == nullptr || !unwrap(channel)->accepts(message)) {
    return -EINVAL;
  }
  return (unwrap(channel)->*call)(side, const_cast<void *>(message));
}

} // namespace

curfew_waker curfew_prepare(void) { return cs::prepare(); }

int curfew_suspend(curfew_waker waker, curfew_deadline deadline) {
  return cs::suspend(Handle::from(waker), {deadline.ns});
}

int curfew_resolve(curfew_waker waker) {
  const int callers_errno = errno;
  const int result = cs::resolve(Handle::from(waker));
  errno = callers_errno;
  return result;
}

int curfew_fiber_new(const curfew_fiber_opts *opts, curfew_fiber **out) {
  auto options = kernel::read_options(opts);
  if (!options) {
    return options.error();
  }
  if (out == nullptr || (options->yield != nullptr && options->resume == nullptr)) {
    return -EINVAL;
  }
  auto fiber = cs::new_fiber(*options);
  *out = reinterpret_cast<curfew_fiber *>(*fiber);
  return fiber.error();
}

int curfew_fiber_switch(curfew_fiber *fiber) { return cs::switch_to(unwrap(fiber)); }

int curfew_fiber_free(curfew_fiber *fiber) {
  return fiber == nullptr ? 0 : cs::free_fiber(*unwrap(fiber));
}

int curfew_mutex_new(curfew_mutex **out) { return create(out); }
int curfew_mutex_free(curfew_mutex *mutex) { return destroy(mutex); }
int curfew_mutex_lock(curfew_mutex *mutex) { return mutex != nullptr ? mutex->lock() : -EINVAL; }

int curfew_mutex_try_lock(curfew_mutex *mutex) {
  return mutex != nullptr ? mutex->try_lock() : -EINVAL;
}

int curfew_mutex_unlock(curfew_mutex *mutex) {
  return mutex != nullptr ? mutex->unlock() : -EINVAL;
}

int curfew_rwlock_new(curfew_rwlock **out) { return create(out); }
int curfew_rwlock_free(curfew_rwlock *lock) { return destroy(lock); }

int curfew_rwlock_read_lock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->acquire(cs::RwLock::kReader, "rwlock_read_lock") : -EINVAL;
}

int curfew_rwlock_try_read_lock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->try_acquire(cs::RwLock::kReader) : -EINVAL;
}

int curfew_rwlock_read_unlock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->unlock(cs::RwLock::kReader) : -EINVAL;
}

int curfew_rwlock_write_lock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->acquire(cs::RwLock::kWriter, "rwlock_write_lock") : -EINVAL;
}

int curfew_rwlock_try_write_lock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->try_acquire(cs::RwLock::kWriter) : -EINVAL;
}

int curfew_rwlock_write_unlock(curfew_rwlock *lock) {
  return lock != nullptr ? lock->unlock(cs::RwLock::kWriter) : -EINVAL;
}

int curfew_cond_new(curfew_cond **out) { return create(out); }
int curfew_cond_free(curfew_cond *cond) { return destroy(cond); }

int curfew_cond_wait(curfew_cond *cond, curfew_mutex *mutex) {
  return cond != nullptr && mutex != nullptr ? cond->wait(*mutex) : -EINVAL;
}

int curfew_cond_signal(curfew_cond *cond) { return cond != nullptr ? cond->wake(1) : -EINVAL; }

int curfew_cond_broadcast(curfew_cond *cond) {
  return cond != nullptr ? cond->wake(INT_MAX) : -EINVAL;
}

int curfew_semaphore_new(int64_t permits, curfew_semaphore **out) {
  return permits >= 0 ? create(out, permits) : -EINVAL;
}

int curfew_semaphore_free(curfew_semaphore *semaphore) { return destroy(semaphore); }

int curfew_semaphore_acquire(curfew_semaphore *semaphore, int64_t permits) {
  return semaphore != nullptr && permits > 0 ? semaphore->acquire(permits, "semaphore_acquire")
                                             : -EINVAL;
}

int curfew_semaphore_try_acquire(curfew_semaphore *semaphore, int64_t permits) {
  return semaphore != nullptr && permits > 0 ? semaphore->try_acquire(permits) : -EINVAL;
}

int curfew_semaphore_release(curfew_semaphore *semaphore, int64_t permits) {
  return semaphore != nullptr && permits > 0 ? semaphore->release(permits) : -EINVAL;
}

int curfew_wait_group_new(curfew_wait_group **out) { return create(out); }
int curfew_wait_group_free(curfew_wait_group *group) { return destroy(group); }

int curfew_wait_group_add(curfew_wait_group *group, int64_t change) {
  return group != nullptr ? group->add(change) : -EINVAL;
}

int curfew_wait_group_done(curfew_wait_group *group) { return curfew_wait_group_add(group, -1); }

int curfew_wait_group_wait(curfew_wait_group *group) {
  return group != nullptr ? group->wait() : -EINVAL;
}

int curfew_wait_group_try_wait(curfew_wait_group *group) {
  return group != nullptr ? group->try_wait() : -EINVAL;
}

int curfew_channel_new(size_t message_size, size_t capacity, curfew_channel **out) {
  if (out == nullptr) {
    return -EINVAL;
  }
  *out = reinterpret_cast<curfew_channel *>(cs::Channel::create(message_size, capacity).release());
  return *out != nullptr ? 0 : -ENOMEM;
}

int64_t curfew_channel_free(curfew_channel *channel) {
  const int64_t leftovers = channel != nullptr ? unwrap(channel)->leftovers() : 0;
  const kernel::Box<cs::Channel> owner(leftovers >= 0 ? unwrap(channel) : nullptr);
  return leftovers;
}

int curfew_channel_send(curfew_channel *channel, const void *message) {
  return use_channel(channel, &cs::Channel::transfer, Side::kSend, message);
}

int curfew_channel_try_send(curfew_channel *channel, const void *message) {
  return use_channel(channel, &cs::Channel::try_once, Side::kSend, message);
}

int curfew_channel_receive(curfew_channel *channel, void *message) {
  return use_channel(channel, &cs::Channel::transfer, Side::kReceive, message);
}

int curfew_channel_try_receive(curfew_channel *channel, void *message) {
  return use_channel(channel, &cs::Channel::try_once, Side::kReceive, message);
}

int curfew_channel_close(curfew_channel *channel) {
  return channel != nullptr ? unwrap(channel)->close() : -EINVAL;
}

int curfew_select(curfew_case *cases, size_t count) {
  return cases != nullptr || count == 0 ? cs::select({cases, count}) : -EINVAL;
}
