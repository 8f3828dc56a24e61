//! The Rust standard library's calls, through the C ABI. It is run as main.c is.
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs, UdpSocket};
use std::process::Command;
use std::time::{Duration, Instant};

#[link(name = "curfew")]
extern "C" {
    fn curfew_enter(duration: i64, options: *const [u64; 6]) -> i64;
    fn curfew_leave(scope: i64, report: *mut u8) -> i32;
}

const MINUTE: Duration = Duration::from_secs(60);
const MUTE: &str = "127.0.0.1:7001";
const FULL: &str = "127.0.0.1:7002";

const CALLS: [(&str, fn()); 11] = [
    ("`thread::sleep`", || std::thread::sleep(MINUTE)),
    ("`TcpStream::connect`", || drop(TcpStream::connect(FULL))),
    ("`TcpStream::connect_timeout`", || {
        drop(TcpStream::connect_timeout(&FULL.parse().unwrap(), MINUTE))
    }),
    ("`TcpStream::read_exact`", || {
        drop(TcpStream::connect(MUTE).and_then(|mut stream| stream.read_exact(&mut [0])))
    }),
    ("`TcpListener::accept`", || drop(TcpListener::bind("127.0.0.1:0").unwrap().accept())),
    ("`UdpSocket::recv`", || drop(UdpSocket::bind("127.0.0.1:0").unwrap().recv(&mut [0]))),
    ("`to_socket_addrs`", || drop("stalled.test:80".to_socket_addrs())),
    ("`Stdin::read_line`", || drop(std::io::stdin().read_line(&mut String::new()))),
    ("`Command::status`", || drop(Command::new("sleep").arg("20").status())),
    ("`Command::output`", || drop(Command::new("sleep").arg("20").output())),
    ("`mpsc::Receiver::recv`", || {
        let (_sender, receiver) = std::sync::mpsc::channel::<()>();
        let _ = receiver.recv();
    }),
];

fn main() {
    let arguments: Vec<u64> = std::env::args().skip(1).map(|text| text.parse().unwrap()).collect();
    let [number, flags] = arguments[..] else {
        CALLS.iter().for_each(|(name, _)| println!("Rust\t{name}"));
        return;
    };
    println!("begun");
    let start = Instant::now();
    // SAFETY: the array is laid out as curfew_scope_opts, whose first field is its size.
    let scope = unsafe { curfew_enter(200_000_000, &[48, 0, 0, 0, 0, flags]) };
    CALLS[number as usize].1();
    // SAFETY: the report may be null.
    let verdict = unsafe { curfew_leave(scope, std::ptr::null_mut()) };
    println!("{verdict} {}", start.elapsed().as_millis());
    std::io::stdout().flush().unwrap();
}
