"""Each way in which the standard library blocks."""

import fcntl
import os
import queue
import re
import select
import selectors
import socket
import sqlite3
import ssl
import subprocess
import threading
import time
from concurrent.futures import Future

import curfew
import pytest
from stopping import LONG, in_thread, script, times_out


@pytest.mark.parametrize("own_limit", [None, LONG])
def test_sockets(anywhere, mute_port, full_port, own_limit):
    def connect(port):
        return socket.create_connection(("127.0.0.1", port), own_limit)

    def shake_hands():
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_socket(connect(mute_port), server_hostname="a")

    flood = bytes(64 << 20)
    with connect(mute_port) as peer, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(own_limit)
        for work in (
            lambda: peer.recv(1),
            lambda: peer.sendall(flood),
            lambda: connect(full_port),
            listener.accept,
            shake_hands,
        ):
            anywhere(lambda: times_out(work))  # noqa: B023


def test_pipes_and_polls(anywhere):
    reader, writer = os.pipe()
    with open(reader, "rb") as lines, open(writer, "wb", 0) as pipe:
        selector = selectors.DefaultSelector()
        selector.register(reader, selectors.EVENT_READ)
        for work in (lines.readline, selector.select, lambda: select.select([reader], [], [])):
            anywhere(lambda: times_out(work))  # noqa: B023
        pipe.write(b"still usable\n")
        assert lines.readline() == b"still usable\n"


def test_a_file_lock(anywhere, tmp_path):
    with open(tmp_path / "lock", "w") as holder, open(tmp_path / "lock") as rival:
        fcntl.flock(holder, fcntl.LOCK_EX)
        anywhere(lambda: times_out(lambda: fcntl.flock(rival, fcntl.LOCK_EX)))


@pytest.mark.parametrize("capture", [False, True])
def test_subprocess_run_gets_to_kill_its_child(anywhere, tmp_path, capture):
    command = ["sh", "-c", f"echo $$ >{tmp_path}/pid; exec sleep {LONG}"]
    anywhere(lambda: times_out(lambda: subprocess.run(command, capture_output=capture), 0.5))
    pid = int((tmp_path / "pid").read_text())
    try:
        assert os.waitpid(pid, 0)[1] == 9
    except ChildProcessError:  # subprocess has reaped it
        assert not os.path.exists(f"/proc/{pid}")


def test_sqlites_busy_wait(anywhere, tmp_path):
    holder = sqlite3.connect(tmp_path / "db", isolation_level=None)
    rival = sqlite3.connect(tmp_path / "db", timeout=LONG, check_same_thread=False)
    holder.execute("begin exclusive")
    anywhere(lambda: times_out(lambda: rival.execute("create table t (a)")))
    holder.close()
    rival.execute("create table t (a)")
    rival.close()


def test_a_silent_name_server(tmp_path):
    (tmp_path / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:30\n")
    (tmp_path / "nsswitch.conf").write_text("hosts: dns\n")
    alone = ["unshare", "--map-root-user", "--net", "--mount"]
    if subprocess.run([*alone, "true"], check=False).returncode != 0:
        pytest.skip("namespaces aren't allowed here")
    source = f"""
        import fcntl, socket, struct, subprocess
        for name in ("resolv.conf", "nsswitch.conf"):
            subprocess.run(["mount", "--bind", "{tmp_path}/" + name, "/etc/" + name], check=True)
        server = socket.socket(type=socket.SOCK_DGRAM)
        fcntl.ioctl(server, 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS, IFF_UP
        server.bind(("127.0.0.1", 53))
        "loaded".encode("idna")
        def look_up():
            try:
                with curfew.timeout(0.3):
                    socket.getaddrinfo("silent.test", 80)
            except curfew.Timeout as error:
                print(error.report.call, error.report.elapsed < 10, error.report.stack[-1].name)
        look_up()
        threading.Thread(target=look_up).start()
    """
    assert script(source, *alone) == "poll True getaddrinfo\n" * 2


def held_lock():
    lock = threading.Lock()
    lock.acquire()
    return lock


@pytest.mark.parametrize(
    "work",
    [
        lambda: held_lock().acquire(),
        lambda: queue.Queue().get(),
        lambda: queue.SimpleQueue().get(timeout=LONG),
        lambda: threading.Event().wait(),
        lambda: Future().result(),
        lambda: threading.Condition(held_lock()).__enter__(),
        lambda: re.match(r"(a+)+$", "a" * 64 + "b"),
    ],
)
def test_the_main_thread_also_leaves_locks_and_regexes(work):
    times_out(work)


def test_the_report_does_not_name_a_call_of_the_clean_up():
    def work():
        try:
            held_lock().acquire()
        finally:
            time.sleep(LONG)

    assert times_out(work, 0.2).call == ""


def test_another_thread_is_stopped_when_its_lock_wait_ends():
    def work():
        held_lock().acquire(timeout=0.4)
        time.sleep(LONG)

    assert in_thread(lambda: times_out(work, 0.2)).elapsed >= 0.4


def test_a_wait_that_was_given_the_time_left_ends_as_a_timeout():
    in_thread(lambda: times_out(lambda: queue.Queue().get(timeout=curfew.remaining())))


def test_a_thread_that_holds_the_gil_does_not_hold_up_the_timers():
    """Only the timer thread can end the regex, and the worker's stop comes first."""
    entered = threading.Event()
    lock = held_lock()

    def worker():
        with pytest.raises(curfew.Timeout), curfew.timeout(0.2):
            entered.set()
            lock.acquire()
            time.sleep(LONG)

    thread = threading.Thread(target=worker)
    thread.start()
    entered.wait()
    times_out(lambda: re.match(r"(a+)+$", "a" * 64 + "b"), 0.4)
    lock.release()
    thread.join()
