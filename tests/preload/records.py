"""--reply in the shim, on TLS 1.3 records of the sizes that real clients and servers send."""

import concurrent.futures
import unittest

from harness import Case, inject, python

# Plays both ends. A step is ">" for the client or "<" for the server, and the sizes of its records'
# contents. Then the client listens for longer than the limit.
PLAYER = r"""
import select, socket, sys
cipher, padding = int(sys.argv[1]), int(sys.argv[2])
listener = socket.create_server(("127.0.0.1", 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
def record(kind, body):
    return bytes([kind, 3, 3]) + len(body).to_bytes(2, "big") + body
def hello(kind, rest):
    return record(22, bytes([kind]) + bytes(37) + b" " + bytes(32) + rest + bytes(50))
def move(source, sink, data):
    source.sendall(data)
    for size in (5, len(data) - 5):
        sink.recv(size, socket.MSG_WAITALL)
finished = 52 if cipher == 2 else 36
move(client, server, hello(1, b"\0\x10\0\5\0\3\2h2"))
move(server, client, hello(2, bytes([0x13, cipher])) + record(23, bytes(900)))
for step in [f">{finished}", *sys.argv[3:]]:
    ends, extra = ((client, server), padding) if step[0] == ">" else ((server, client), 0)
    move(*ends, b"".join(record(23, bytes(int(n) + 17 + extra)) for n in step[1:].split(",")))
select.select([client], [], [], 0.6)
"""
SHA256, SHA384 = 1, 2


class Records(Case):
    def check(self, status, scripts, paddings=(0, 16)):
        def attempt(case):
            options = "--shim-only --error-exitcode 99 --reply 400ms"
            return inject(options, *python(PLAYER, *case[:2], *case[2].split()))

        cases = [(c, p, script) for c in (SHA256, SHA384) for p in paddings for script in scripts]
        with concurrent.futures.ThreadPoolExecutor(8) as pool:
            for case, result in zip(cases, pool.map(attempt, cases)):
                with self.subTest(case):
                    self.assertEqual(result.returncode, status, result.stderr)

    def test_housekeeping_is_no_request(self):
        self.check(0, [">132 <265,265,9,58 >9", ">132 <265,265,18 >9 <900 >13", ">76 <18 >9"])

    def test_an_answer_may_share_a_record_with_the_settings(self):
        scripts = [f">62 <265,265,{size},9 >9" for size in (28, 64, 65)] + [">62 <200,9 >9"]
        self.check(0, scripts, paddings=[0])

    def test_an_unanswered_request_ends(self):
        self.check(99, [">132 <265,265", ">132 <265,265,18 >9", ">132 <265,265,64 >9 >49"])

    def test_padding_is_not_supposed_of_a_client_that_has_none(self):
        self.check(99, [">132 <265,265,9,58 >9 >25"], paddings=[0])


if __name__ == "__main__":
    unittest.main()
