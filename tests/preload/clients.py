"""Real clients that only the watcher can reach: Go, static busybox, PHP's curl and musl."""

import concurrent.futures
import os
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

from harness import GENEROUS, INJECT, Case, full_server, inject, mute_server, run, web_server

GO = Path(__file__).parent / "go"
GRPC = Path("/usr/share/gocode")
LIMIT = 0.6  # a loaded machine's TLS handshake takes less
PHP = "$c = curl_init($argv[1]); if (!curl_exec($c)) { echo curl_error($c); exit(1); }"
MUSL = """
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int main(int argc, char **argv) {
  struct sockaddr_in to = {AF_INET, htons(atoi(argv[1])), {htonl(INADDR_LOOPBACK)}};
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (connect(fd, (void *)&to, sizeof to) < 0 || read(fd, &argc, 1) < 0) perror("musl");
  return 1;
}
"""


class Client(Case):
    def need(self, program):
        return shutil.which(program) or self.skipTest(f"{program} isn't installed")

    def check(self, cases):
        """Each is a limit, a command, what it prints, and whether the limit should end it."""

        def attempt(case):
            value = "20kB/600ms" if case[0] == "min-rate" else "600ms"
            return inject([f"--{case[0]}", value], *case[1], timeout=LIMIT + GENEROUS)

        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            results = list(pool.map(attempt, cases))
        for (limit, command, message, ends), result in zip(cases, results):
            with self.subTest(limit=limit, command=command[1:]):
                self.assertRegex(result.stdout + result.stderr, message)
                if ends:
                    self.assertRegex(result.stderr, f"{limit} limit .*600ms, .* by the watcher")
                    self.assertTrue(LIMIT <= result.took < LIMIT + GENEROUS, result.took)
                    self.assertGreater(result.returncode, 0)
                else:
                    self.assertEqual((result.returncode, result.stderr), (0, ""))

    def check_web_client(self, command, message):
        folder = self.folder()
        (folder / "body").write_text("whole")
        site = f"http://127.0.0.1:{self.keep(web_server(folder))}"
        mute = f"http://127.0.0.1:{self.keep(mute_server())}/"
        full = f"http://127.0.0.1:{self.keep(full_server())}/"
        self.check(
            [
                ("connect", [*command, full], message, True),
                ("read", [*command, mute], message, True),
                ("reply", [*command, mute], message, True),
                ("total", [*command, f"{site}/drip"], message, True),
                ("min-rate", [*command, f"{site}/drip"], message, True),
                ("read", [*command, f"{site}/body"], "whole", False),
            ]
        )


class Others(Client):
    def test_static_busybox(self):
        self.check_web_client([self.need("busybox"), "wget", "-qO-"], "wget: .*")

    def test_php(self):
        self.check_web_client([self.need("php"), "-r", PHP], "reset by peer|Failed to connect")

    def test_musl_by_itself_and_behind_a_shell(self):
        folder = self.folder()
        (folder / "musl.c").write_text(MUSL)
        self.assertEqual(run(self.need("musl-gcc"), "musl.c", cwd=folder).returncode, 0)
        program = [folder / "a.out", self.keep(mute_server())]
        shell = ["sh", "-c", '"$@"', "sh"]
        self.check([("read", command, "musl: ", True) for command in (program, shell + program)])


class Go(Client):
    def serve(self, name, **variables):
        """Builds the program and starts its server. Returns the former, and the latter's ports."""
        program = self.folder() / name
        build = [self.need("go"), "build", "-o", program, GO / f"{name}.go"]
        subprocess.run(build, env={**os.environ, "GO111MODULE": "off", **variables}, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        server = self.keep(subprocess.Popen([program, "serve"], **pipes))
        return program, *server.stdout.readline().split()

    def test_http(self):
        web, plain, secure = self.serve("web")
        reset = "connection reset by peer"
        cases = [
            ("connect", [web, "h1", f"http://127.0.0.1:{self.keep(full_server())}"], reset, True)
        ]
        for version, site in [
            ("h1", f"http://127.0.0.1:{plain}"),
            ("h1", f"https://127.0.0.1:{secure}"),
            ("h2", f"https://127.0.0.1:{secure}"),
        ]:
            get = [web, version]
            never, quiet = f"{site}/never", [f"{site}/quiet", f"{site}/large-then-quiet"]
            cases += [
                ("read", [*get, never], reset, True),
                ("reply", [*get, site, "500ms", never], reset, True),
                ("total", [*get, f"{site}/drip"], reset, True),
                ("min-rate", [*get, f"{site}/drip"], reset, True),
                ("reply", [*get, site, "1s", *quiet], f"HTTP/{version[1]}.* 100002 reused", False),
                ("min-rate", [*get, site, "1s", f"{site}/steady"], "600002 reused", False),
            ]
        cases += [("reply", [web, "h1", f"https://127.0.0.1:{secure}/never"], reset, True)]
        self.check(cases)

    def test_grpc(self):
        if not (GRPC / "src/google.golang.org/grpc").is_dir():
            self.skipTest("golang-google-grpc-dev isn't installed")
        rpc, port = self.serve("rpc", GOPATH=str(GRPC))
        call = [rpc, f"127.0.0.1:{port}"]
        self.check(
            [
                (
                    "connect",
                    [rpc, f"127.0.0.1:{self.keep(full_server())}", "x"],
                    "Unavailable",
                    True,
                ),
                ("reply", [rpc, f"127.0.0.1:{self.keep(mute_server())}", "x"], "Unavailable", True),
                ("read", [*call, "never"], "Unavailable", True),
                ("total", [*call, "never"], "Unavailable", True),
                ("reply", [*call, "x", "1s", "x"], "SERVING\nSERVING", False),
            ]
        )


if __name__ == "__main__":
    if run(INJECT, "--strict", "--read", "1s", "true").returncode != 0:
        print("skipped: this system allows no watcher")
        sys.exit(77)
    unittest.main()
