//! An axum server behind the tower layer, and a client that speaks to it over loopback.

use axum::http::HeaderMap;
use axum::routing::get;
use axum::{Extension, Router};
use libcurfew::headers::{AdmitOptions, Header};
use libcurfew::tower::{Budget, DeadlineLayer};
use libcurfew::{Error, FOREVER};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{channel, Sender};
use std::time::{Duration, Instant};

const LONG: Duration = Duration::from_secs(30);

/// Answers with the header that it would send on.
async fn relay(Extension(budget): Extension<Budget>) -> String {
    let mut headers = HeaderMap::new();
    budget.write(Header::Timex, &mut headers).unwrap();
    headers["x-timex-deadline"].to_str().unwrap().to_owned()
}

/// Blocks until the request is stopped. Tells when it has begun, and how it has ended.
async fn block(
    Extension(budget): Extension<Budget>,
    Extension(news): Extension<Sender<Option<Error>>>,
) {
    let work = move || {
        news.send(None).unwrap();
        news.send(libcurfew::sleep(FOREVER).err()).unwrap();
        Ok::<_, Error>(())
    };
    let _ = libcurfew::spawn_blocking(&budget.token, work).await;
    std::future::pending().await
}

/// Answers as soon as the deadline has passed.
async fn hurry(Extension(budget): Extension<Budget>) {
    while budget.token.check().is_ok() {}
}

fn serve(listener: TcpListener, news: Sender<Option<Error>>) {
    let limits = AdmitOptions::new().default_budget(LONG).max_budget(2 * LONG).max_depth(3);
    let app = Router::new()
        .route("/relay", get(relay))
        .route("/block", get(block))
        .route("/hurry", get(hurry))
        .layer(Extension(news))
        .layer(DeadlineLayer::new(limits));
    listener.set_nonblocking(true).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), app).await.unwrap();
    });
}

fn send(server: SocketAddr, path: &str, header: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(LONG)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nconnection: close\r\n{header}\r\n\r\n").unwrap();
    stream
}

/// Tokio panics if its `epoll_wait` fails with anything but `EINTR`.
fn a_runtime_in_a_stopped_scope_gets_on_with_its_work() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let scope = libcurfew::Scope::builder().interrupt().enter(Duration::from_millis(1)).unwrap();
    let slow = || std::thread::sleep(Duration::from_millis(500));
    runtime.block_on(async { tokio::task::spawn_blocking(slow).await.unwrap() });
    assert_eq!(scope.leave(), Err(Error::TimedOut));
}

fn main() {
    a_runtime_in_a_stopped_scope_gets_on_with_its_work();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = listener.local_addr().unwrap();
    let (sender, news) = channel();
    std::thread::spawn(move || serve(listener, sender));
    let ask = |path, header, status: &str| {
        let mut response = String::new();
        send(server, path, header).read_to_string(&mut response).unwrap();
        assert_eq!(&response[9..12], status, "{header}: {response}");
        response
    };

    for (header, seconds, depth) in [
        ("accept: */*", 30, 1),
        ("grpc-timeout: junk", 30, 1),
        ("grpc-timeout: 20S", 20, 1),
        ("grpc-timeout: 1H", 60, 1),
        ("x-timex-deadline: ms=20000;depth=2", 20, 3),
    ] {
        let response = ask("/relay", header, "200");
        let carried = Header::Timex.parse(response.lines().last().unwrap()).unwrap().unwrap();
        let left = carried.deadline.remaining().as_secs();
        assert!(
            (seconds - 9..=seconds).contains(&left) && carried.trail.depth == depth,
            "{response}"
        );
    }
    for header in ["grpc-timeout: 0n", "x-timex-deadline: ms=20000;depth=9"] {
        assert!(ask("/block", header, "503").contains("x-timex-outcome: "));
    }
    assert!(news.try_recv().is_err());

    let leaving = send(server, "/block", "accept: */*");
    assert_eq!(news.recv_timeout(LONG), Ok(None));
    drop(leaving);
    assert_eq!(news.recv_timeout(LONG), Ok(Some(Error::Cancelled)));

    ask("/hurry", "grpc-timeout: 200m", "504");
    let start = Instant::now();
    ask("/block", "grpc-timeout: 500m", "504");
    assert!(start.elapsed() >= Duration::from_millis(500));
    // On a busy machine, the work may never have begun.
    if news.recv_timeout(Duration::from_secs(1)).is_ok() {
        assert_eq!(news.recv_timeout(LONG), Ok(Some(Error::TimedOut)));
    }
}
