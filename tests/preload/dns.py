"""libc's real resolver, against a stub DNS server in namespaces of the test's own."""

import fcntl
import os
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import unittest

from harness import LIMIT, SHIM, Case, inject, mute_server, python, run

CALLS = {
    "getaddrinfo": "socket.getaddrinfo(name, 80, socket.AF_INET, socket.SOCK_STREAM)",
    "gethostbyname": "socket.gethostbyname_ex(name)",
    "gethostbyaddr": "socket.gethostbyaddr(address)",
    "getnameinfo": "socket.getnameinfo((address, 80), socket.NI_NAMEREQD | socket.NI_NUMERICSERV)",
}
TRY_AGAIN = "Temporary failure in name resolution|Host name lookup failure"
IN_SCOPE = """
import ctypes, socket, threading, time
curfew = ctypes.CDLL(None)
curfew.curfew_enter.restype = ctypes.c_int64
for limit in (0.25, 60):
    start = time.monotonic()
    scope = ctypes.c_int64(curfew.curfew_enter(ctypes.c_int64(int(limit * 1e9)), None))
    print(socket.gethostbyname("db.test"), end=" ")
    if limit == 60:
        threading.Timer(0.25, curfew.curfew_cancel, (scope, 2)).start()
    try:
        socket.getaddrinfo("silent.test", 80)
    except socket.gaierror as error:
        print(error.errno, curfew.curfew_leave(scope, None), time.monotonic() - start >= 0.25)
"""
IDLE = """
import ctypes, socket
curfew = ctypes.CDLL(None)
curfew.curfew_enter.restype = ctypes.c_int64
options = (ctypes.c_int64 * 6)(48, 0, 0, 50_000_000)  # size, name, parent, idle
scope = ctypes.c_int64(curfew.curfew_enter(ctypes.c_int64(2**62), options))
try:
    socket.getaddrinfo("silent.test", 80)
except socket.gaierror as error:
    print(error.errno, curfew.curfew_leave(scope, None))
"""
CROWD = """
import os, socket
for _ in range(80):
    try:
        socket.getaddrinfo("silent.test", 80)
    except socket.gaierror:
        pass
print(len(os.listdir("/proc/self/task")), socket.getaddrinfo("127.0.0.9", 80)[0][4][0])
"""
OWN_SETTINGS = r"""
#include <netdb.h>
#include <resolv.h>
#include <stdio.h>
int main(void) {
  res_init();
  _res.dnsrch[0] = "own.test";
  _res.dnsrch[1] = NULL;
  puts(gethostbyname("db")->h_name);
  _res.nsaddr_list[0].sin_port = htons(54);
  struct addrinfo *list;
  printf("%d\n", getaddrinfo("db.test", NULL, NULL, &list));
}
"""


def answer(server):
    """Every name is 127.0.0.1 and every address is db.test, but for those marked to be ignored."""
    while True:
        query, client = server.recvfrom(512)
        question = query[12 : query.index(0, 12) + 5]
        if question.startswith((b"\6silent", b"\00299")):
            continue
        kind = question[-3]
        data = {1: bytes([127, 0, 0, 1]), 12: b"\2db\4test\0"}.get(kind)
        missing = question.startswith(b"\7missing")
        count = int(data is not None and not missing)
        header = query[:2] + struct.pack("!5H", 0x8183 if missing else 0x8180, 1, count, 0, 0)
        record = struct.pack("!3HIH", 0xC00C, kind, 1, 60, len(data)) + data if count else b""
        server.sendto(header + question + record, client)


def isolate():
    """In new namespaces: brings loopback up, and names a resolver on it."""
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    fcntl.ioctl(server, 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS, IFF_UP
    for target, text in [
        ("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:30\n"),
        ("/etc/nsswitch.conf", "hosts: dns\n"),
    ]:
        with tempfile.NamedTemporaryFile("w") as source:
            source.write(text)
            source.flush()
            if subprocess.run(["mount", "--bind", source.name, target]).returncode != 0:
                sys.exit(77)
    if os.path.isdir("/run/nscd"):
        subprocess.run(["mount", "-t", "tmpfs", "none", "/run/nscd"], check=True)
    server.bind(("127.0.0.1", 53))
    threading.Thread(target=answer, args=(server,), daemon=True).start()


def look_up(call, name="db.test", address="127.0.0.7"):
    return python(f"import socket\nname, address = {name!r}, {address!r}\nprint({CALLS[call]})")


class LookUps(Case):
    def test_every_call_gives_up_on_a_silent_server_and_exit_is_prompt(self):
        for call in CALLS:
            with self.subTest(call):
                result = inject("--dns 250ms", *look_up(call, "silent.test", "127.0.0.99"))
                self.assert_timed_out(result, TRY_AGAIN, "dns")

    def test_every_call_gives_the_same_answers_as_without_the_shim(self):
        for call in CALLS:
            for name in ("db.test", "missing.test"):
                plain, shimmed = run(*look_up(call, name)), inject("--dns 1m", *look_up(call, name))
                self.assertEqual((shimmed.stdout, shimmed.stderr), (plain.stdout, plain.stderr))
                self.assertTrue(name != "db.test" or plain.returncode == 0, plain.stderr)

    def test_the_calls_that_return_static_memory_work(self):
        for key in ("db.test", "127.0.0.7"):
            command = ["getent", "hosts", key]
            self.assertRegex(run(*command).stdout, r"127\.0\.0\.\d +db\.test")
            self.assertEqual(inject("--dns 1m", *command).stdout, run(*command).stdout)
        self.assert_timed_out(
            inject("--dns 250ms", "getent", "hosts", "silent.test"), "gethost", "dns"
        )

    def test_curl_and_node_report_it(self):
        result = inject("--dns 250ms", "curl", "-sS", "http://silent.test/")
        self.assert_timed_out(result, r"curl: \(6\) Could not resolve", "dns")
        result = inject("--dns 250ms", "node", "-e", 'require("http").get("http://silent.test/")')
        self.assert_timed_out(result, "getaddrinfo EAI_AGAIN", "dns")

    def test_a_rule_for_a_host_follows_the_programs_own_look_up(self):
        port = self.keep(mute_server())
        options = f"--read 1ms --to DB.test:{port} --read 250ms"
        result = inject(options, "curl", "-sS", f"http://db.test:{port}/")
        self.assert_timed_out(result, rf"db.test:{port} \(127.0.0.1\)", "read")
        self.assertIn("limit 1ms", inject(options, "curl", f"http://other.test:{port}/").stderr)

    def test_the_most_specific_domain_wins(self):
        port = self.keep(mute_server())
        options = (
            "--read 1ms --to .test --read 2ms --to .a.test --read 3ms --to *.a.test --read 4ms"
        )
        for name, limit in [
            ("atest", 1),
            ("ba.test", 2),
            ("a.test", 3),
            ("c.b.A.test", 4),
            ("db.a.test", 5),
        ]:
            result = inject(
                f"{options} --to db.a.test --read 5ms", "curl", f"http://{name}:{port}/"
            )
            self.assertIn(f"read limit {limit}ms", result.stderr)

    def test_the_watcher_finds_a_hosts_name_or_takes_the_longer_limit(self):
        reader = [os.environ["TEST_STATIC_SUBJECT"], "read", self.keep(mute_server())]
        if inject("--strict --read 1s", "true").returncode != 0:
            self.skipTest("this system allows no watcher")
        for options, said in [
            ("--read 1m --to db.test --read 250ms", ""),
            ("--read 1m --to *.test --read 250ms", ""),
            ("--read 1ms --to silent.test --read 250ms", ""),
            ("--read 1ms --to *.other --read 250ms", "can't tell whether .* is in ..other"),
        ]:
            self.assertRegex(inject(options, *reader).stderr, f"(?s){said}.*read limit 250ms")

    def test_a_look_up_uses_the_callers_own_resolver_settings(self):
        folder = self.folder()
        (folder / "own.c").write_text(OWN_SETTINGS)
        self.assertEqual(run("cc", "own.c", cwd=folder).returncode, 0)
        self.assertEqual(run(folder / "a.out").stdout, "db.own.test\n-3\n")
        self.assertEqual(inject("--dns 1m", folder / "a.out").stdout, "db.own.test\n-3\n")

    def test_faults_apply_to_the_host_that_they_are_for(self):
        options = "--delay dns:250ms --to other.test --fail dns"
        self.assertRegex(inject(options, *look_up("getaddrinfo", "other.test")).stderr, TRY_AGAIN)
        delayed = inject(options, *look_up("getaddrinfo"))
        self.assertIn("127.0.0.1", delayed.stdout)
        self.assertGreaterEqual(delayed.took, LIMIT)

    def test_look_ups_are_observed(self):
        result = inject("--observe", *look_up("getaddrinfo"))
        self.assertRegex(result.stderr, r"\ndb.test +0 +- +[\d.]+[um]?s +-")

    def test_abandoned_threads_are_capped_and_an_address_never_waits_for_them(self):
        threads, address = inject("--quiet --dns 2ms", *python(CROWD)).stdout.split()
        self.assertTrue(1 < int(threads) <= 65, threads)
        self.assertEqual(address, "127.0.0.9")

    def test_a_look_up_obeys_a_scope(self):
        env = {"LD_PRELOAD": f"{SHIM} {os.environ['TEST_LIBRARY']}"}
        self.assertEqual(run(*python(IDLE), env=env).stdout, "-3 -110\n")
        result = run(*python(IN_SCOPE), env=env)
        self.assertEqual(result.stdout, "127.0.0.1 -3 -110 True\n127.0.0.1 -3 -125 True\n")


if __name__ == "__main__":
    if os.environ.get("TEST_OUTER_NETWORK", "") in ("", os.readlink("/proc/self/ns/net")):
        os.environ["TEST_OUTER_NETWORK"] = os.readlink("/proc/self/ns/net")
        unshare = ["unshare", "--map-root-user", "--net", "--mount"]
        if run(*unshare, "true").returncode != 0:
            print("skipped: this system allows no new namespaces")
            sys.exit(77)
        os.execvp("unshare", [*unshare, sys.executable, "-B", *sys.argv])
    isolate()
    unittest.main()
