"""Fixtures: the two kinds of thread, and peers on loopback."""

import contextlib
import faulthandler
import socket
import ssl
import subprocess
import sys
import threading
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parent.parent / "preload"))  # for its PostgreSQL server
pytest.register_assert_rewrite("stopping")

from stopping import in_thread  # noqa: E402


@pytest.fixture(autouse=True)
def watchdog():
    """A test that fails here usually hangs, so that is made to show where."""
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(params=["main", "worker"])
def anywhere(request):
    """Calls a function in the main thread, and in another."""
    return in_thread if request.param == "worker" else lambda function: function()


@pytest.fixture
def mute_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.fixture
def full_port():
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        with socket.create_connection(listener.getsockname()):
            yield listener.getsockname()[1]


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "both.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    where = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path, "-out", path]
    subprocess.run([*command.split(), *where], check=True, capture_output=True)
    return str(path)


@pytest.fixture(params=["http", "https"])
def site(request, certificate):
    """/ok answers, /silent doesn't, /half stops in a body of no stated length, /drip never ends."""
    over = threading.Event()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)

    def answer(peer):
        with contextlib.suppress(OSError):
            if request.param == "https":
                peer = context.wrap_socket(peer, server_side=True)
            with peer:
                asked = peer.recv(65536)
                if b"/silent" not in asked:
                    peer.sendall(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nbody")
                while b"/ok" not in asked and not over.wait(0.01):
                    if b"/drip" in asked:
                        peer.sendall(b"x")

    def serve():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=answer, args=(listener.accept()[0],)).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve).start()
        yield f"{request.param}://127.0.0.1:{listener.getsockname()[1]}"
        over.set()
        listener.shutdown(socket.SHUT_RDWR)
