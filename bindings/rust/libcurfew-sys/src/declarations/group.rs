// Written by bindings/rust/declarations.py from <curfew/group.h>. Don't edit.

pub const CURFEW_GROUP_THREADS: libc::c_int = 256;
pub const CURFEW_ON_ERROR_DEFAULT: libc::c_int = 0;
pub const CURFEW_ON_ERROR_CANCEL_ALL: libc::c_int = 1;
pub const CURFEW_ON_ERROR_CANCEL_PENDING: libc::c_int = 2;
pub const CURFEW_ON_ERROR_COLLECT: libc::c_int = 3;

pub type curfew_task_fn = Option<unsafe extern "C" fn(*mut libc::c_void) -> libc::c_int>;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_group_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub parent: crate::curfew_token,
    pub limit: u32,
    pub on_error: i32,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_group_report {
    pub size: usize,
    pub succeeded: u64,
    pub failed: u64,
    pub stopped: u64,
    pub dropped: u64,
    pub running: u64,
    pub queued: u64,
    pub first_failed: i64,
    pub first_error: i32,
    pub reason: i32,
}

#[repr(C)]
pub struct curfew_nursery {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_task {
    pub r#fn: crate::curfew_task_fn,
    pub arg: *mut libc::c_void,
}

#[repr(C)]
pub struct curfew_spawner {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_spawner_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub parent: crate::curfew_token,
    pub limit: u32,
    pub queue: u32,
}

extern "C" {
    pub fn curfew_nursery_open(
        opts: *const crate::curfew_group_opts,
        out: *mut *mut crate::curfew_nursery,
    ) -> libc::c_int;
    pub fn curfew_nursery_start(
        nursery: *mut crate::curfew_nursery,
        r#fn: crate::curfew_task_fn,
        arg: *mut libc::c_void,
        result: *mut libc::c_int,
    ) -> libc::c_int;
    pub fn curfew_nursery_token(nursery: *const crate::curfew_nursery) -> crate::curfew_token;
    pub fn curfew_nursery_close(
        nursery: *mut crate::curfew_nursery,
        report: *mut crate::curfew_group_report,
    ) -> libc::c_int;
    pub fn curfew_parallel(
        tasks: *const crate::curfew_task,
        count: usize,
        opts: *const crate::curfew_group_opts,
        results: *mut libc::c_int,
        report: *mut crate::curfew_group_report,
    ) -> libc::c_int;
    pub fn curfew_spawner_new(
        opts: *const crate::curfew_spawner_opts,
        out: *mut *mut crate::curfew_spawner,
    ) -> libc::c_int;
    pub fn curfew_spawn(
        spawner: *mut crate::curfew_spawner,
        r#fn: crate::curfew_task_fn,
        arg: *mut libc::c_void,
        release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    ) -> libc::c_int;
    pub fn curfew_spawner_count(
        spawner: *mut crate::curfew_spawner,
        out: *mut crate::curfew_group_report,
    ) -> libc::c_int;
    pub fn curfew_spawner_free(spawner: *mut crate::curfew_spawner);
}
