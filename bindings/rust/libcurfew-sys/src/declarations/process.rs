// Written by bindings/rust/declarations.py from <curfew/process.h>. Don't edit.

pub const CURFEW_PROCESS_DEFAULT_GRACE: i64 = 500000000;
pub const CURFEW_PROCESS_DEFAULT_CAP: usize = 8388608;
pub const CURFEW_STDIO_INHERIT: libc::c_int = 0;
pub const CURFEW_STDIO_NULL: libc::c_int = 1;
pub const CURFEW_STDIO_FD: libc::c_int = 2;
pub const CURFEW_STDIO_CAPTURE: libc::c_int = 3;
pub const CURFEW_STDIO_MERGE: libc::c_int = 4;
pub const CURFEW_PROCESS_REAP: libc::c_int = 1;
pub const CURFEW_PROCESS_NEW_GROUP: libc::c_int = 2;
pub const CURFEW_PROCESS_EXACT_ENV: libc::c_int = 4;
pub const CURFEW_PROCESS_WATCH_MEMORY: libc::c_int = 8;
pub const CURFEW_PROCESS_NOT_STARTED: libc::c_int = 0;
pub const CURFEW_PROCESS_EXITED: libc::c_int = 1;
pub const CURFEW_PROCESS_SIGNALLED: libc::c_int = 2;
pub const CURFEW_PROCESS_STATUS_LOST: libc::c_int = 3;
pub const CURFEW_PROCESS_KILL_NEEDED: libc::c_int = 1;
pub const CURFEW_PROCESS_SURVIVORS: libc::c_int = 2;
pub const CURFEW_PROCESS_CORE_DUMPED: libc::c_int = 4;
pub const CURFEW_PROCESS_TRUNCATED: libc::c_int = 8;
pub const CURFEW_SIGNAL_TREE: libc::c_int = 1;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_stdio {
    pub mode: i32,
    pub fd: i32,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_process_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub env: *const *const libc::c_char,
    pub directory: *const libc::c_char,
    pub r#in: crate::curfew_stdio,
    pub out: crate::curfew_stdio,
    pub err: crate::curfew_stdio,
    pub input: *const libc::c_void,
    pub input_length: usize,
    pub cap: usize,
    pub grace: crate::curfew_duration,
    pub signal: i32,
    pub flags: u32,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_process_bytes {
    pub data: *mut libc::c_char,
    pub length: usize,
    pub total: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_process_result {
    pub size: usize,
    pub pid: i32,
    pub status: i32,
    pub exit_code: i32,
    pub signal: i32,
    pub reason: i32,
    pub flags: u32,
    pub signalled: u32,
    pub killed: u32,
    pub elapsed: crate::curfew_duration,
    pub failed_call: *const libc::c_char,
    pub out: crate::curfew_process_bytes,
    pub err: crate::curfew_process_bytes,
    pub reply: crate::curfew_process_bytes,
    pub user_time: crate::curfew_duration,
    pub system_time: crate::curfew_duration,
    pub peak_memory: u64,
}

pub type curfew_process_fn =
    Option<unsafe extern "C" fn(*mut libc::c_void, libc::c_int) -> libc::c_int>;

pub type curfew_process = i64;

extern "C" {
    pub fn curfew_process_result_free(result: *mut crate::curfew_process_result);
    pub fn curfew_process_run(
        argv: *const *const libc::c_char,
        opts: *const crate::curfew_process_opts,
        result: *mut crate::curfew_process_result,
    ) -> libc::c_int;
    pub fn curfew_process_call(
        r#fn: crate::curfew_process_fn,
        arg: *mut libc::c_void,
        opts: *const crate::curfew_process_opts,
        result: *mut crate::curfew_process_result,
    ) -> libc::c_int;
    pub fn curfew_process_start(
        argv: *const *const libc::c_char,
        opts: *const crate::curfew_process_opts,
    ) -> crate::curfew_process;
    pub fn curfew_process_start_call(
        r#fn: crate::curfew_process_fn,
        arg: *mut libc::c_void,
        opts: *const crate::curfew_process_opts,
    ) -> crate::curfew_process;
    pub fn curfew_process_wait(
        process: crate::curfew_process,
        result: *mut crate::curfew_process_result,
    ) -> libc::c_int;
    pub fn curfew_process_try_wait(
        process: crate::curfew_process,
        result: *mut crate::curfew_process_result,
    ) -> libc::c_int;
    pub fn curfew_process_stop(
        process: crate::curfew_process,
        result: *mut crate::curfew_process_result,
    ) -> libc::c_int;
    pub fn curfew_process_signal(
        process: crate::curfew_process,
        signal: libc::c_int,
        flags: u32,
    ) -> libc::c_int;
    pub fn curfew_process_fd(process: crate::curfew_process) -> libc::c_int;
    pub fn curfew_process_pid(process: crate::curfew_process) -> libc::c_int;
    pub fn curfew_inherited_deadline(out: *mut crate::curfew_deadline) -> libc::c_int;
    pub fn curfew_enter_inherited(opts: *const crate::curfew_scope_opts) -> crate::curfew_token;
}
