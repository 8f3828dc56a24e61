// Written by bindings/rust/declarations.py from <curfew/telemetry.h>. Don't edit.

pub const CURFEW_LABEL_MAX: libc::c_int = 32;
pub const CURFEW_DETAIL_MAX: libc::c_int = 128;
pub const CURFEW_SINKS_MAX: libc::c_int = 32;
pub const CURFEW_TRACEPARENT_MAX: libc::c_int = 56;
pub const CURFEW_EVENT_SCOPE: libc::c_int = 1;
pub const CURFEW_EVENT_CALL: libc::c_int = 2;
pub const CURFEW_EVENT_COMPOSER: libc::c_int = 3;
pub const CURFEW_EVENT_HEDGE: libc::c_int = 4;
pub const CURFEW_EVENT_RETRY: libc::c_int = 5;
pub const CURFEW_EVENT_PROCESS: libc::c_int = 6;
pub const CURFEW_EVENT_INJECTED: libc::c_int = 7;
pub const CURFEW_EVENT_ABANDONED: libc::c_int = 8;
pub const CURFEW_EVENT_OBSERVER_FAILED: libc::c_int = 9;
pub const CURFEW_EVENT_CLOCK_SKEW: libc::c_int = 10;
pub const CURFEW_EVENT_HEADER_REJECTED: libc::c_int = 11;
pub const CURFEW_EVENT_HEADER_UNREADABLE: libc::c_int = 12;
pub const CURFEW_EVENT_LOST: libc::c_int = 13;
pub const CURFEW_EVENT_STILL_RUNNING: libc::c_int = 14;
pub const CURFEW_EVENT_TOKEN: libc::c_int = 15;
pub const CURFEW_EVENT_USER: libc::c_int = 256;
pub const CURFEW_PHASE_INSTANT: libc::c_int = 0;
pub const CURFEW_PHASE_START: libc::c_int = 1;
pub const CURFEW_PHASE_FINISH: libc::c_int = 2;
pub const CURFEW_OUTCOME_NONE: libc::c_int = 0;
pub const CURFEW_OUTCOME_OK: libc::c_int = 1;
pub const CURFEW_OUTCOME_ERROR: libc::c_int = 2;
pub const CURFEW_OUTCOME_CANCELLED: libc::c_int = 3;
pub const CURFEW_OUTCOME_TIMEOUT: libc::c_int = 4;
pub const CURFEW_OUTCOME_SOFT_TIMEOUT: libc::c_int = 5;
pub const CURFEW_OUTCOME_HARD_TIMEOUT: libc::c_int = 6;
pub const CURFEW_EVENT_INHERITED: libc::c_int = 1;
pub const CURFEW_EVENT_OVERDUE: libc::c_int = 2;
pub const CURFEW_SINK_STARTS: libc::c_int = 1;
pub const CURFEW_SINK_PROBLEMS: libc::c_int = 2;
pub const CURFEW_SINK_INLINE: libc::c_int = 4;
pub const CURFEW_FORMAT_LOGFMT: libc::c_int = 0;
pub const CURFEW_FORMAT_JSON: libc::c_int = 1;
pub const CURFEW_FORMAT_OTLP: libc::c_int = 2;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_event {
    pub size: usize,
    pub kind: i32,
    pub phase: i32,
    pub outcome: i32,
    pub reason: i32,
    pub limit: i32,
    pub error: i32,
    pub attempt: i32,
    pub flags: u32,
    pub id: i64,
    pub parent: i64,
    pub budget: crate::curfew_duration,
    pub elapsed: crate::curfew_duration,
    pub overrun: crate::curfew_duration,
    pub value: i64,
    pub time: i64,
    pub thread: i64,
    pub name: [libc::c_char; 64],
    pub strategy: [libc::c_char; 32],
    pub call: [libc::c_char; 32],
    pub detail: [libc::c_char; 128],
    pub origin: [libc::c_char; 72],
}

pub type curfew_sink = i64;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_sink_opts {
    pub size: usize,
    pub capacity: usize,
    pub flags: u64,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub service: *const libc::c_char,
    pub traceparent: *const libc::c_char,
}

pub type curfew_event_fn =
    Option<unsafe extern "C" fn(*mut libc::c_void, *const crate::curfew_event)>;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_sink_counts {
    pub size: usize,
    pub delivered: u64,
    pub lost: u64,
    pub queued: u64,
    pub error: i64,
}

extern "C" {
    pub fn curfew_event_kind_name(kind: libc::c_int) -> *const libc::c_char;
    pub fn curfew_outcome_name(outcome: libc::c_int) -> *const libc::c_char;
    pub fn curfew_telemetry_active() -> libc::c_int;
    pub fn curfew_event_emit(event: *const crate::curfew_event) -> libc::c_int;
    pub fn curfew_event_id() -> i64;
    pub fn curfew_sink_callbacks(
        on_start: crate::curfew_event_fn,
        on_finish: crate::curfew_event_fn,
        arg: *mut libc::c_void,
        opts: *const crate::curfew_sink_opts,
    ) -> crate::curfew_sink;
    pub fn curfew_sink_log(
        path: *const libc::c_char,
        format: libc::c_int,
        opts: *const crate::curfew_sink_opts,
    ) -> crate::curfew_sink;
    pub fn curfew_sink_log_fd(
        fd: libc::c_int,
        format: libc::c_int,
        opts: *const crate::curfew_sink_opts,
    ) -> crate::curfew_sink;
    pub fn curfew_sink_collector(opts: *const crate::curfew_sink_opts) -> crate::curfew_sink;
    pub fn curfew_sink_take(
        collector: crate::curfew_sink,
        out: *mut crate::curfew_event,
    ) -> libc::c_int;
    pub fn curfew_sink_count(
        sink: crate::curfew_sink,
        out: *mut crate::curfew_sink_counts,
    ) -> libc::c_int;
    pub fn curfew_sink_flush(
        sink: crate::curfew_sink,
        limit: crate::curfew_duration,
    ) -> libc::c_int;
    pub fn curfew_sink_remove(
        sink: crate::curfew_sink,
        limit: crate::curfew_duration,
    ) -> libc::c_int;
    pub fn curfew_set_traceparent(value: *const libc::c_char, len: usize) -> libc::c_int;
    pub fn curfew_traceparent(buffer: *mut libc::c_char, size: usize) -> libc::c_int;
}
