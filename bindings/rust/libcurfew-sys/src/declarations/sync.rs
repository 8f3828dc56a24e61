// Written by bindings/rust/declarations.py from <curfew/sync.h>. Don't edit.

#[repr(C)]
pub struct curfew_mutex {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
pub struct curfew_rwlock {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
pub struct curfew_cond {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
pub struct curfew_semaphore {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
pub struct curfew_wait_group {
    _opaque: [*mut u8; 0],
}

extern "C" {
    pub fn curfew_mutex_new(out: *mut *mut crate::curfew_mutex) -> libc::c_int;
    pub fn curfew_mutex_free(mutex: *mut crate::curfew_mutex) -> libc::c_int;
    pub fn curfew_mutex_lock(mutex: *mut crate::curfew_mutex) -> libc::c_int;
    pub fn curfew_mutex_try_lock(mutex: *mut crate::curfew_mutex) -> libc::c_int;
    pub fn curfew_mutex_unlock(mutex: *mut crate::curfew_mutex) -> libc::c_int;
    pub fn curfew_rwlock_new(out: *mut *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_free(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_read_lock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_try_read_lock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_read_unlock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_write_lock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_try_write_lock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_rwlock_write_unlock(lock: *mut crate::curfew_rwlock) -> libc::c_int;
    pub fn curfew_cond_new(out: *mut *mut crate::curfew_cond) -> libc::c_int;
    pub fn curfew_cond_free(cond: *mut crate::curfew_cond) -> libc::c_int;
    pub fn curfew_cond_wait(
        cond: *mut crate::curfew_cond,
        mutex: *mut crate::curfew_mutex,
    ) -> libc::c_int;
    pub fn curfew_cond_signal(cond: *mut crate::curfew_cond) -> libc::c_int;
    pub fn curfew_cond_broadcast(cond: *mut crate::curfew_cond) -> libc::c_int;
    pub fn curfew_semaphore_new(
        permits: i64,
        out: *mut *mut crate::curfew_semaphore,
    ) -> libc::c_int;
    pub fn curfew_semaphore_free(semaphore: *mut crate::curfew_semaphore) -> libc::c_int;
    pub fn curfew_semaphore_acquire(
        semaphore: *mut crate::curfew_semaphore,
        permits: i64,
    ) -> libc::c_int;
    pub fn curfew_semaphore_try_acquire(
        semaphore: *mut crate::curfew_semaphore,
        permits: i64,
    ) -> libc::c_int;
    pub fn curfew_semaphore_release(
        semaphore: *mut crate::curfew_semaphore,
        permits: i64,
    ) -> libc::c_int;
    pub fn curfew_wait_group_new(out: *mut *mut crate::curfew_wait_group) -> libc::c_int;
    pub fn curfew_wait_group_free(group: *mut crate::curfew_wait_group) -> libc::c_int;
    pub fn curfew_wait_group_add(group: *mut crate::curfew_wait_group, change: i64) -> libc::c_int;
    pub fn curfew_wait_group_done(group: *mut crate::curfew_wait_group) -> libc::c_int;
    pub fn curfew_wait_group_wait(group: *mut crate::curfew_wait_group) -> libc::c_int;
    pub fn curfew_wait_group_try_wait(group: *mut crate::curfew_wait_group) -> libc::c_int;
}
