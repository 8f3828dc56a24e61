use crate::*;
use libcurfew::io::Scoped;
use libcurfew::{net, timeout, Error, Scope};
use std::io::{BufRead, BufReader, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::time::Instant;

#[test]
fn a_read_times_out_and_the_stream_is_still_usable() {
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    let mut reader = BufReader::new(Scoped::new(ours));
    let mut line = String::new();
    theirs.write_all(b"half").unwrap();
    let start = Instant::now();
    let error = timeout(SHORT, || reader.read_line(&mut line)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    assert!(start.elapsed() >= SHORT);
    theirs.write_all(b" a line\n").unwrap();
    reader.read_line(&mut line).unwrap();
    assert_eq!(line, "half a line\n");
}

#[test]
fn a_cancel_ends_the_retry_loop_of_read_exact() {
    let (ours, _theirs) = UnixStream::pair().unwrap();
    let scope = Scope::enter(LONG).unwrap();
    let handle = scope.token_ref();
    let _timer = libcurfew::timer::Timer::once(SHORT, move || assert!(handle.cancel())).unwrap();
    let error = Scoped::new(ours).read_exact(&mut [0]).unwrap_err();
    assert_eq!(Error::from_io(&error), Some(Error::Cancelled));
}

#[test]
fn a_partial_transfer_tells_how_far_it_got() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let mut bytes = vec![7; 16 << 20];
    let scope = Scope::builder().idle(SHORT).enter(LONG).unwrap();
    let sent = Scoped::new(ours).write_all_counted(&bytes).unwrap_err();
    assert_eq!((sent.error.kind(), scope.leave()), (ErrorKind::TimedOut, Err(Error::TimedOut)));
    let got = Scoped::new(theirs).read_exact_counted(&mut bytes).unwrap_err();
    assert_eq!((got.error.kind(), got.done), (ErrorKind::UnexpectedEof, sent.done));
    assert!(sent.done > 0);
}

#[test]
fn more_buffers_than_the_kernel_takes_give_a_short_transfer() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    assert_eq!(Scoped::new(ours).write_vectored(&[IoSlice::new(b"x"); 2000]).unwrap(), 1024);
    let (mut a, mut b) = ([0; 2], [0; 3]);
    let buffers = &mut [IoSliceMut::new(&mut a), IoSliceMut::new(&mut b)];
    assert_eq!(Scoped::new(theirs).read_vectored(buffers).unwrap(), 5);
    assert_eq!((&a, &b), (b"xx", b"xxx"));
}

#[test]
fn connect_and_accept_obey_the_scope() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let nobody = timeout(SHORT, || net::accept::<TcpStream>(&listener));
    assert_eq!(nobody.unwrap_err().kind(), ErrorKind::TimedOut);
    let too_late = timeout(Duration::ZERO, || net::connect("127.0.0.1", address.port()));
    assert_eq!(too_late.unwrap_err().kind(), ErrorKind::TimedOut);

    let client = net::connect("127.0.0.1", address.port()).unwrap();
    let server = net::accept::<TcpStream>(&listener).unwrap();
    assert_eq!(server.get_ref().peer_addr().unwrap(), client.get_ref().local_addr().unwrap());
}

#[test]
fn resolve_gives_socket_addresses() {
    assert_eq!(net::getaddrinfo("127.0.0.2", 258).unwrap(), ["127.0.0.2:258".parse().unwrap()]);
    assert_eq!(net::getaddrinfo("::1", 258).unwrap(), ["[::1]:258".parse().unwrap()]);
    assert_eq!(net::getaddrinfo("127.0.0.1\0x", 1).unwrap_err().kind(), ErrorKind::InvalidInput);
}
