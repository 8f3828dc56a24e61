"""grpc-timeout against grpcio, in both directions.

gRPC's own API hides the header, so our side is a bare HTTP/2 endpoint that calls libcurfew.
"""

import ctypes
import os
import queue
import socket
import sys
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

os.environ["GRPC_DNS_RESOLVER"] = "native"

import grpc  # noqa: E402
import h2.config  # noqa: E402
import h2.connection  # noqa: E402
import h2.events  # noqa: E402

GRPC = 2
SECOND = 10**9
NEVER = 2**63 - 1
EMPTY_MESSAGE = bytes(5)
curfew = ctypes.CDLL(sys.argv[1])


class Deadline(ctypes.Structure):
    _fields_ = [("ns", ctypes.c_int64)]


def write_header(deadline_ns):
    value = ctypes.create_string_buffer(160)
    size = ctypes.c_size_t(len(value))
    assert curfew.curfew_header_format(GRPC, Deadline(deadline_ns), None, value, size) >= 0
    return value.value


def read_header(value):
    deadline = Deadline(NEVER)
    size = ctypes.c_size_t(len(value or b""))
    return curfew.curfew_header_parse(GRPC, value, size, ctypes.byref(deadline), None), deadline.ns


class Endpoint:
    def __init__(self, connection, client):
        connection.settimeout(20)
        self.socket = connection
        self.h2 = h2.connection.H2Connection(h2.config.H2Configuration(client_side=client))
        self.h2.initiate_connection()
        self.events = []

    def wait_for(self, *kinds):
        while True:
            self.socket.sendall(self.h2.data_to_send())
            while self.events:
                if isinstance(event := self.events.pop(0), kinds):
                    return event
            data = self.socket.recv(65536)
            assert data, "the peer hung up"
            self.events = self.h2.receive_data(data)


class WeCall(unittest.TestCase):
    def setUp(self):
        self.seen = queue.Queue()
        methods = {name: grpc.unary_unary_rpc_method_handler(self.handle) for name in ["Do"]}
        server = grpc.server(ThreadPoolExecutor(2))
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("t.T", methods)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        self.addCleanup(lambda: server.stop(0).wait())
        self.client = Endpoint(socket.create_connection(("127.0.0.1", port)), client=True)
        self.addCleanup(self.client.socket.close)

    def handle(self, _request, context):
        self.seen.put(context.time_remaining())
        while context.is_active() and context.time_remaining() < 5:
            time.sleep(0.01)
        return b""

    def call(self, deadline_ns):
        """Returns whether the call succeeded."""
        headers = {":method": "POST", ":scheme": "http", ":path": "/t.T/Do", ":authority": "peer"}
        if value := write_header(deadline_ns):
            headers["grpc-timeout"] = value
        headers.update({"content-type": "application/grpc", "te": "trailers"})
        stream = self.client.h2.get_next_available_stream_id()
        self.client.h2.send_headers(stream, list(headers.items()))
        self.client.h2.send_data(stream, EMPTY_MESSAGE, end_stream=True)
        while True:
            events = h2.events
            event = self.client.wait_for(
                events.ResponseReceived, events.TrailersReceived, events.StreamReset
            )
            fields = dict(getattr(event, "headers", [(b"grpc-status", b"reset")]))
            if event.stream_id == stream and b"grpc-status" in fields:
                return fields[b"grpc-status"] == b"0"

    def test_the_server_sees_our_budget_in_every_unit(self):
        for seconds in 20, 150, 200_000, 200_000_000:
            self.assertTrue(self.call(time.monotonic_ns() + seconds * SECOND))
            self.assertTrue(seconds - 5 < self.seen.get(timeout=20) < seconds + 61, seconds)

    def test_never_is_no_deadline(self):
        self.assertTrue(self.call(NEVER))
        self.assertGreater(self.seen.get(timeout=20), 1e12)

    def test_the_server_gives_up_at_our_deadline(self):
        for budget in 300_000_000, 50_000_000, -SECOND:
            start = time.monotonic_ns()
            self.assertFalse(self.call(start + budget))
            # The peer keeps time in whole milliseconds.
            self.assertTrue(budget - 2_000_000 <= time.monotonic_ns() - start < 4 * SECOND)


class WeServe(unittest.TestCase):
    def setUp(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(20)
            address = f"ipv4:127.0.0.1:{listener.getsockname()[1]}"
            channel = grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)])
            self.addCleanup(channel.close)
            self.do = channel.unary_unary("/t.T/Do")
            self.first_call = self.do.future(b"")
            self.server = Endpoint(listener.accept()[0], client=False)
            self.addCleanup(self.server.socket.close)
        self.first_request = self.receive()

    def receive(self):
        request = self.server.wait_for(h2.events.RequestReceived)
        return read_header(dict(request.headers).get(b"grpc-timeout"))

    def test_no_deadline_is_absent(self):
        self.assertEqual(self.first_request, (-2, NEVER))

    def test_we_see_the_clients_budget_in_every_unit(self):
        for seconds in 20.5, 60, 90, 1001, 7200, 10_000_000:
            start = time.monotonic_ns()
            call = self.do.future(b"", timeout=seconds)
            result, deadline = self.receive()
            self.assertEqual(result, 0)
            # The peer rounds up, by as much as 1%.
            self.assertTrue(seconds - 0.01 <= (deadline - start) / SECOND < seconds * 1.01 + 4)
            call.cancel()

    def test_our_work_stops_when_the_client_gives_up(self):
        start = time.monotonic()
        call = self.do.future(b"", timeout=1)
        _, deadline = self.receive()
        curfew.curfew_enter_at.restype = ctypes.c_int64
        scope = ctypes.c_int64(curfew.curfew_enter_at(Deadline(deadline), None))
        self.assertEqual(curfew.curfew_sleep(ctypes.c_int64(60 * SECOND)), -110)
        self.assertEqual(curfew.curfew_leave(scope, None), -110)
        self.assertTrue(0.99 <= time.monotonic() - start < 5)
        self.assertEqual(call.code(), grpc.StatusCode.DEADLINE_EXCEEDED)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
