use super::output::{collect, Failure, Output};
use super::Child;
use crate::deadline::to_option_ns;
use crate::error::checked;
use crate::ffi::{c_string, contain, sized};
use crate::{sys, Error, Result};
use std::collections::BTreeMap;
use std::ffi::{c_char, c_void, CString, OsStr, OsString};
use std::fs::File;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, ptr};

/// What Rust's runtime exits with after a panic.
const PANIC_EXIT_CODE: i32 = 101;

/// Where a standard stream of the command leads.
#[derive(Debug)]
pub enum Stdio {
    /// Where this process's does.
    Inherit,
    /// `/dev/null`.
    Null,
    /// Into the [`Output`]; not for standard input.
    Capture,
    /// Wherever standard output leads; only for standard error.
    Merge,
    /// A file, pipe or socket.
    Fd(OwnedFd),
}

impl<T: Into<OwnedFd>> From<T> for Stdio {
    fn from(fd: T) -> Stdio {
        Stdio::Fd(fd.into())
    }
}

impl Stdio {
    fn as_raw(&self) -> sys::curfew_stdio {
        let (mode, fd) = match self {
            Stdio::Inherit => (sys::CURFEW_STDIO_INHERIT, 0),
            Stdio::Null => (sys::CURFEW_STDIO_NULL, 0),
            Stdio::Capture => (sys::CURFEW_STDIO_CAPTURE, 0),
            Stdio::Merge => (sys::CURFEW_STDIO_MERGE, 0),
            Stdio::Fd(fd) => (sys::CURFEW_STDIO_FD, fd.as_raw_fd()),
        };
        sys::curfew_stdio { mode, fd }
    }
}

/// A command to run. As with `std::process::Command::output`, by default it reads nothing and its
/// output is captured.
#[derive(Debug)]
pub struct Command {
    argv: Vec<OsString>,
    inherit_env: bool,
    env: BTreeMap<OsString, Option<OsString>>,
    directory: Option<PathBuf>,
    streams: [Stdio; 3],
    input: Option<Vec<u8>>,
    cap: usize,
    grace: i64,
    signal: i32,
    flags: i32,
}

impl Command {
    /// `program` is looked up in this process's `PATH`.
    pub fn new(program: impl AsRef<OsStr>) -> Command {
        Command {
            argv: vec![program.as_ref().into()],
            inherit_env: true,
            env: BTreeMap::new(),
            directory: None,
            streams: [Stdio::Null, Stdio::Capture, Stdio::Capture],
            input: None,
            cap: 0,
            grace: 0,
            signal: 0,
            flags: 0,
        }
    }

    /// Adds an argument.
    pub fn arg(&mut self, arg: impl AsRef<OsStr>) -> &mut Self {
        self.args([arg])
    }

    /// Adds arguments.
    pub fn args(&mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        self.argv.extend(args.into_iter().map(|arg| arg.as_ref().into()));
        self
    }

    /// Sets a variable.
    pub fn env(&mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> &mut Self {
        self.env.insert(name.as_ref().into(), Some(value.as_ref().into()));
        self
    }

    /// Unsets a variable.
    pub fn env_remove(&mut self, name: impl AsRef<OsStr>) -> &mut Self {
        self.env.insert(name.as_ref().into(), None);
        self
    }

    /// Starts from an empty environment, without even `CURFEW_DEADLINE`.
    pub fn env_clear(&mut self) -> &mut Self {
        self.env.clear();
        self.inherit_env = false;
        self.flags |= sys::CURFEW_PROCESS_EXACT_ENV;
        self
    }

    /// Where it runs.
    pub fn current_dir(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.directory = Some(directory.as_ref().into());
        self
    }

    /// Where it reads from.
    pub fn stdin(&mut self, stream: impl Into<Stdio>) -> &mut Self {
        self.streams[0] = stream.into();
        self.input = None;
        self
    }

    /// Has it read these bytes, and then end of file.
    pub fn input(&mut self, bytes: impl Into<Vec<u8>>) -> &mut Self {
        self.stdin(Stdio::Inherit).input = Some(bytes.into());
        self
    }

    /// Where its output goes.
    pub fn stdout(&mut self, stream: impl Into<Stdio>) -> &mut Self {
        self.streams[1] = stream.into();
        self
    }

    /// Where its errors go.
    pub fn stderr(&mut self, stream: impl Into<Stdio>) -> &mut Self {
        self.streams[2] = stream.into();
        self
    }

    /// The most bytes kept of each captured stream: 8 MiB by default, and at least 1.
    pub fn cap(&mut self, bytes: usize) -> &mut Self {
        self.cap = bytes.max(1);
        self
    }

    /// What the tree gets first: `SIGTERM` by default.
    pub fn signal(&mut self, signal: i32) -> &mut Self {
        self.signal = signal;
        self
    }

    /// The time from that signal to `SIGKILL`: 500 ms by default.
    pub fn grace(&mut self, grace: Duration) -> &mut Self {
        self.grace = to_option_ns(grace);
        self
    }

    /// Makes [`Output::peak_memory`] that of the whole tree, by looking at it as it runs.
    pub fn watch_memory(&mut self) -> &mut Self {
        self.flags |= sys::CURFEW_PROCESS_WATCH_MEMORY;
        self
    }

    /// Also ends what the command leaves behind when it ends in time.
    pub fn reap(&mut self) -> &mut Self {
        self.flags |= sys::CURFEW_PROCESS_REAP;
        self
    }

    /// Puts it in a process group of its own, out of reach of the terminal's Ctrl-C.
    pub fn new_group(&mut self) -> &mut Self {
        self.flags |= sys::CURFEW_PROCESS_NEW_GROUP;
        self
    }

    /// Runs it and waits. After a timeout or cancel, the whole tree is gone.
    pub fn run(&self) -> Result<Output, Failure> {
        // SAFETY: the arrays end in null, and everything outlives the call.
        self.with_raw(|argv, options| unsafe {
            collect(|result| sys::curfew_process_run(argv, options, result))
        })?
    }

    /// Starts it.
    pub fn spawn(&self) -> Result<Child> {
        // SAFETY: as for `run`; nothing is used after the call has returned.
        checked(self.with_raw(|argv, options| unsafe { sys::curfew_process_start(argv, options) })?)
            .map(Child)
    }

    /// Runs `function` in a forked child in place of the program, whose name only labels it. This
    /// stops code that never checks the time. What it writes to the file becomes [`Output::reply`],
    /// and it returns the exit code; a panic exits with 101.
    ///
    /// # Safety
    /// The child has only the calling thread. `function` must not use anything that another thread
    /// may have been changing or holding, such as `println!`'s lock. glibc's allocator is safe.
    pub unsafe fn run_function<F: FnOnce(&File) -> u8>(
        &self,
        function: F,
    ) -> Result<Output, Failure> {
        unsafe extern "C" fn in_child<F: FnOnce(&File) -> u8>(arg: *mut c_void, fd: i32) -> i32 {
            // SAFETY: `arg` is the child's copy of the Option, and the fd is open until it exits.
            let (function, reply) = unsafe {
                ((*arg.cast::<Option<F>>()).take(), ManuallyDrop::new(File::from_raw_fd(fd)))
            };
            function.and_then(|f| contain(|| f(&reply))).map_or(PANIC_EXIT_CODE, i32::from)
        }
        let mut function = Some(function);
        let arg = ptr::from_mut(&mut function).cast();
        // SAFETY: `argv` has a first entry, and everything outlives the call.
        self.with_raw(|argv, options| unsafe {
            let options = sys::curfew_process_opts { name: *argv, ..*options };
            collect(|result| sys::curfew_process_call(Some(in_child::<F>), arg, &options, result))
        })?
    }

    fn with_raw<T>(
        &self,
        call: impl FnOnce(*const *const c_char, &sys::curfew_process_opts) -> T,
    ) -> Result<T> {
        let argv: Vec<_> =
            self.argv.iter().map(|arg| c_string(arg.as_bytes())).collect::<Result<_>>()?;
        let env = self.environment()?;
        let directory = self.directory.as_ref().map(|path| c_string(path.as_os_str().as_bytes()));
        let directory = directory.transpose()?;
        let (argv_pointers, env_pointers) = (pointers(&argv), pointers(&env));
        let options = sized!(curfew_process_opts {
            env: env_pointers.as_ptr(),
            directory: directory.as_ref().map_or(ptr::null(), |path| path.as_ptr()),
            r#in: self.streams[0].as_raw(),
            out: self.streams[1].as_raw(),
            err: self.streams[2].as_raw(),
            input: self.input.as_ref().map_or(ptr::null(), |bytes| bytes.as_ptr().cast()),
            input_length: self.input.as_ref().map_or(0, Vec::len),
            cap: self.cap,
            grace: self.grace,
            signal: self.signal,
            flags: self.flags as u32,
        });
        Ok(call(argv_pointers.as_ptr(), &options))
    }

    fn environment(&self) -> Result<Vec<CString>> {
        if self.env.keys().any(|name| name.is_empty() || name.as_bytes().contains(&b'=')) {
            return Err(Error::Os(libc::EINVAL));
        }
        let inherited =
            env::vars_os().filter(|(name, _)| self.inherit_env && !self.env.contains_key(name));
        let own = self.env.iter().filter_map(|(name, value)| Some((name.clone(), value.clone()?)));
        let entry =
            |(name, value): (OsString, OsString)| [name.as_bytes(), value.as_bytes()].join(&b'=');
        inherited.chain(own).map(entry).map(c_string).collect()
    }
}

fn pointers(strings: &[CString]) -> Vec<*const c_char> {
    strings.iter().map(|string| string.as_ptr()).chain([ptr::null()]).collect()
}
