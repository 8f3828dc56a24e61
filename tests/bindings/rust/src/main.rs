//! A user's program. Its argument says how the library should have been linked.

use libcurfew::{io::Scoped, policy, process::Command, Error, Scope};
use std::io::{self, ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

const SHORT: Duration = Duration::from_millis(20);

fn main() -> io::Result<()> {
    let ambient = std::env::args().nth(1).as_deref() == Some("ambient");
    let maps = std::fs::read_to_string("/proc/self/maps")?;
    assert_eq!(maps.contains("libcurfew.so"), ambient);

    let (mut ours, _theirs) = UnixStream::pair()?;
    let scope = Scope::builder().name("consumer").enter(SHORT)?;
    let read = if ambient { ours.read(&mut [0]) } else { Scoped::new(&ours).read(&mut [0]) };
    assert_eq!(read.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(scope.leave(), Err(Error::TimedOut));

    if ambient {
        let sleep = || Ok::<_, Error>(std::thread::sleep(Duration::from_secs(60)));
        assert_eq!(libcurfew::timeout(SHORT, sleep), Err(Error::TimedOut));
    }

    let scope = Scope::enter(SHORT)?;
    while libcurfew::check().is_ok() {}
    drop(scope);

    let sleeper = libcurfew::timeout(SHORT, || Command::new("sleep").arg("60").run());
    assert_eq!(sleeper.unwrap_err().error, Error::TimedOut);
    let echo = policy::walk_away(Duration::from_secs(60), || Command::new("echo").run());
    assert_eq!(echo.unwrap().stdout.bytes, b"\n");
    Ok(())
}
