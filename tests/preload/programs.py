"""Real programs under `curfew inject`, and real libraries inside a scope."""

import os
import shutil
import socket
import sys
import time
import unittest

from databases import postgres, redis
from harness import (
    GENEROUS,
    INJECT,
    LIMIT,
    Case,
    full_server,
    inject,
    mute_server,
    python,
    run,
    web_server,
)

ROOMY = "--connect 1m --dns 1m --read 1m --write 1m --reply 1m --total 1m"
BODY = "".join(f"line {number}\n" for number in range(100_000))

URLLIB = """
import sys, urllib.request
sys.stdout.buffer.write(urllib.request.urlopen(sys.argv[1]).read())
"""
ASYNCIO = r"""
import asyncio, sys, urllib.parse
async def main():
    url = urllib.parse.urlsplit(sys.argv[1])
    reader, writer = await asyncio.open_connection(url.hostname, url.port)
    writer.write(f"GET {url.path} HTTP/1.0\r\n\r\n".encode())
    sys.stdout.buffer.write((await reader.read()).partition(b"\r\n\r\n")[2])
asyncio.run(main())
"""
NODE = """
const fail = error => { console.error(error.message); process.exitCode = 1; };
require("http").get(process.argv[1], reply => reply.on("error", fail).pipe(process.stdout))
  .on("error", fail);
"""


class Program(Case):
    def check_stalls(self, command_for_port, connect_message, read_message, **options):
        for limit, server, message in [
            ("connect", full_server, connect_message),
            ("read", mute_server, read_message),
            ("reply", mute_server, read_message),
        ]:
            with self.subTest(limit), server() as port:
                result = inject(f"--{limit} 250ms", *command_for_port(port), **options)
                self.assert_timed_out(result, message, limit)

    def check_same(self, command, expected, **options):
        plain, shimmed = run(*command, **options), inject(ROOMY, *command, **options)
        self.assertEqual((plain.returncode, plain.stdout), (0, expected), plain.stderr)
        self.assertEqual((shimmed.returncode, shimmed.stderr), (0, plain.stderr))
        self.assertEqual(shimmed.stdout, expected)

    def check_in_scope(self, library, target, work, message):
        result = run(os.environ["TEST_LIBRARIES"], library, target, work, int(LIMIT * 1000))
        verdict, took, said = result.stdout.split(" ", 2)
        self.assertEqual(verdict, "timeout", result)
        self.assertRegex(said, message)
        self.assertTrue(LIMIT <= float(took) < LIMIT + GENEROUS, took)

    def check_in_roomy_scope(self, library, target, work, expected):
        result = run(os.environ["TEST_LIBRARIES"], library, target, work, 60_000)
        verdict, _, said = result.stdout.split(" ", 2)
        self.assertEqual((verdict, said, result.stderr), ("ok", expected, ""))


class Web(Program):
    def serve(self):
        folder = self.folder()
        (folder / "body").write_text(BODY)
        return f"http://127.0.0.1:{self.keep(web_server(folder))}"

    def check(self, command, connect_message, read_message, drip_message=None, **options):
        self.check_stalls(
            lambda port: [*command, f"http://127.0.0.1:{port}/"],
            connect_message,
            read_message,
            **options,
        )
        site = self.serve()
        self.check_same([*command, f"{site}/body"], BODY, **options)
        dripping = inject("--read 1m --total 250ms", *command, f"{site}/drip", **options)
        self.assert_timed_out(dripping, drip_message or read_message, "total")

    def test_curl(self):
        self.check(["curl", "-sS"], r"curl: \(28\) Failed to connect", r"\(56\) .*timed out")

    def test_wget(self):
        with_messages = ["wget", "--tries=1", "-O-"]
        self.check_stalls(
            lambda port: [*with_messages, f"http://127.0.0.1:{port}/"],
            "failed: Connection timed out",
            r"Read error \(Connection timed out\)",
        )
        self.check_same([*with_messages, "-q", f"{self.serve()}/body"], BODY)

    def test_urllib(self):
        self.check(python(URLLIB), r"urlopen error \[Errno 110\]", r"TimeoutError: \[Errno 110\]")

    def test_asyncio(self):
        self.check(python(ASYNCIO), r"110\] Connect call failed", r"TimeoutError: \[Errno 110\]")

    def test_node(self):
        self.check(["node", "-e", NODE], "connect ETIMEDOUT", "read ETIMEDOUT")

    def test_node_that_would_use_io_uring(self):
        with mute_server() as port:
            command = ["node", "-e", NODE, f"http://127.0.0.1:{port}/"]
            result = inject("--read 250ms", *command, env={"UV_USE_IO_URING": "1"})
        self.assert_timed_out(result, "read ETIMEDOUT", "read")

    def test_git(self):
        for scheme, connecting, reading in [
            ("git", "unable to connect", "read error: Connection timed out"),
            ("http", "Failed to connect", "Recv failure: Connection timed out"),
        ]:
            self.check_stalls(
                lambda port: ["git", "ls-remote", f"{scheme}://127.0.0.1:{port}/x"],
                connecting,
                reading,
            )
        folder = self.folder()
        git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in ("init -b main", "commit --allow-empty -m first", "update-server-info"):
            self.assertEqual(run(*git, *words.split()).returncode, 0)
        url = f"http://127.0.0.1:{self.keep(web_server(folder))}/.git"
        self.check_same(
            ["git", "ls-remote", url, "main"], run(*git, "ls-remote", ".", "main").stdout
        )

    def test_libcurl_in_a_scope(self):
        with mute_server() as mute, full_server() as full:
            self.check_in_scope("curl", f"http://127.0.0.1:{mute}/", "", "Connection timed out")
            self.check_in_scope("curl", f"http://127.0.0.1:{full}/", "", "Failed to connect")
        site = self.serve()
        self.check_in_scope("curl", f"{site}/drip", "", "Connection timed out")
        self.check_in_roomy_scope("curl", f"{site}/body", "", f"{len(BODY)} bytes\n")

    def test_a_delay_sets_off_a_programs_own_timeout(self):
        url = f"{self.serve()}/body"
        result = inject("--delay read:1m", "curl", "-sS", "--max-time", LIMIT, url)
        self.assertRegex(result.stderr, r"^curl: \(28\) Operation timed out")
        result = inject("--delay read:100ms", "node", "-e", NODE, url.replace("body", "slow"))
        self.assertEqual((result.stdout, result.stderr), ("x", ""))
        self.assertGreaterEqual(result.took, LIMIT + 0.1)


class Java(Program):
    def test_blocking_sockets_and_the_http_client(self):
        folder = self.folder()
        (folder / "body").write_text(BODY)
        quick = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
        source = os.path.join(os.path.dirname(__file__), "Fetch.java")
        built = run("javac", *(f"-J{flag}" for flag in quick), "-d", folder, source)
        self.assertEqual(built.returncode, 0, built.stderr)
        url = f"http://127.0.0.1:{self.keep(web_server(folder))}/body"
        for way, connecting in [
            ("url", "ConnectException: Connection timed out"),
            ("client", "ConnectException"),
        ]:
            java = ["java", *quick, "-cp", folder, "Fetch", way]
            self.check_stalls(
                lambda port: [*java, f"http://127.0.0.1:{port}/"],
                connecting,
                "Exception: Connection timed out",
            )
            self.check_same([*java, url], BODY)


class Databases(Program):
    def test_postgresql(self):
        port, folder = self.keep(postgres())

        def info(port, host="127.0.0.1"):
            return f"host={host} port={port} user=test dbname=postgres gssencmode=disable"

        self.check_stalls(
            lambda port: ["psql", info(port)],
            "failed: Connection timed out",
            "could not receive data from server: Connection timed out",
        )
        lost = "could not receive data from server: Connection timed out"
        for host, to in [("127.0.0.1", f"127.0.0.1:{port}"), (folder, f"{folder}/.s.PGSQL.{port}")]:
            psql = ["psql", "-XAt", info(port, host), "-c"]
            result = inject(f"--to {to} --reply 250ms", *psql, "select pg_sleep(60)")
            self.assert_timed_out(result, lost, "reply")
            self.check_same([*psql, "select repeat('x', 1000000)"], "x" * 1_000_000 + "\n")
        self.check_in_scope("libpq", info(port), "select pg_sleep(60)", lost)
        self.check_in_roomy_scope("libpq", info(port), "select 42 from pg_sleep(0.05)", "42\n")
        if example := os.environ.get("TEST_POSTGRES_EXAMPLE"):
            self.assertRegex(run(example, info(port)).stdout, f"{lost}(.|\n)*scope: .*timed out")

    def test_redis(self):
        self.check_stalls(
            lambda port: ["redis-cli", "-p", port, "ping"],
            "Could not connect to Redis at .*: Connection timed out",
            "Error: .*time",
        )
        port = self.keep(redis())
        result = inject("--reply 250ms", "redis-cli", "-p", port, "blpop", "nothing", 0)
        self.assert_timed_out(result, "Error: .*time", "reply")
        self.check_same(["redis-cli", "-p", port, "echo", "hello"], "hello\n")
        self.check_in_scope("hiredis", port, "BLPOP nothing 0", "time")
        self.check_in_roomy_scope("hiredis", port, "ECHO hello", "hello\n")

    def test_a_server_with_jemalloc_drops_a_silent_client_and_carries_on(self):
        port = self.keep(redis(INJECT, "--quiet", "--read", "1s", "--"))
        start = time.monotonic()
        with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
            self.assertRaises(ConnectionResetError, client.recv, 1)
        self.assertGreaterEqual(time.monotonic() - start, 1)
        self.assertEqual(run("redis-cli", "-p", port, "ping").stdout, "PONG\n")


if __name__ == "__main__":
    needed = ["curl", "wget", "git", "node", "javac", "psql", "redis-server", "redis-cli"]
    if missing := [name for name in needed if shutil.which(name) is None]:
        print("skipped: install", *missing)
        sys.exit(77)
    unittest.main()
