"""Runs CPython's own tests plainly and under `curfew warp`, and lists those that fail only there.

    python3 tools/dev/cpython_tests.py [--warp LAUNCHER | --inject [LAUNCHER]] [--python INTERPRETER]
        [MODULE...]

With --inject it is `curfew inject` instead, with limits that are never reached.
The interpreter needs its `test` package (Debian: libpython3.11-testsuite). Its tests set the clock
and open sockets, so they run without CAP_SYS_TIME and in a network namespace of their own, and
those that name an outside host or use AF_VSOCK are left out. It takes several minutes.
"""

import argparse
import ast
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

MODULES = ["time", "os", "logging", "threading", "signal", "subprocess", "asyncio"]
SOCKET_MODULES = ["socket", "selectors", "signal", "ssl", "asyncio"]
BUILT = Path(__file__).parents[2] / "build/plain/tools/curfew"
LIMITS = [f"--{name}=1h" for name in ("connect", "dns", "read", "write", "reply", "total")]
OUTSIDE = re.compile(r"""["'][\w.-]+\.(com|org|net)["']|AF_VSOCK""")
UNCONFINED = re.compile("VSOCK|QIPCRTR|Bluetooth|HyperV")
CAP_SYS_TIME = 25
# Real seconds for one module.
PATIENCE = 1800


def confine() -> None:
    """Starts this script again without the network or the right to set the clock."""
    if os.environ.get("CURFEW_CONFINED") != "1":
        as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
        drop = ["setpriv", "--bounding-set=-sys_time", "--inh-caps=-sys_time"]
        command = ["unshare", "--net", *as_root, *drop, sys.executable, *sys.argv]
        os.execvpe("unshare", command, {**os.environ, "CURFEW_CONFINED": "1"})
    sets = re.findall(r"Cap\w+:\s+(\w+)", Path("/proc/self/status").read_text())
    if not sets or any(int(bits, 16) >> CAP_SYS_TIME & 1 for bits in sets):
        sys.exit("can't drop CAP_SYS_TIME, and these tests would set the machine's clock")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def tests_that_reach_outside(folder: Path, module: str) -> set[str]:
    names = set()
    module = module.replace(".", "/")
    for path in [*folder.glob(f"{module}.py"), *folder.glob(f"{module}/*.py")]:
        source = path.read_text()
        lines = source.splitlines()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)):
                body = "\n".join(lines[node.lineno - 1 : node.end_lineno])
                if node.name.startswith("test") and OUTSIDE.search(body):
                    names.add(node.name)
            # Such a class may open its socket before any test does.
            if isinstance(node, ast.ClassDef) and UNCONFINED.search(node.name):
                names.add(node.name)
    return names


def run(command: list[str], module: str) -> tuple[dict[str, bool], float]:
    """Returns whether each test that ran passed, with the module as a whole as one more."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.xml")
        start = time.monotonic()
        ended = subprocess.run(
            ["timeout", str(PATIENCE), *command, "--junit-xml", report, module],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            start_new_session=True,
        )
        seconds = time.monotonic() - start
        cases = ElementTree.parse(report).iter("testcase") if report.exists() else []
        results = {
            case.attrib["name"]: case.find("failure") is None and case.find("error") is None
            for case in cases
            if case.find("skipped") is None
        }
    # A crash, or a failure outside any test.
    results[module] = bool(results) and (ended.returncode == 0 or not all(results.values()))
    return results, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description="Compares CPython's tests under a launcher.")
    parser.add_argument(
        "--warp", default=BUILT / "warp/curfew-warp", help="the curfew-warp program"
    )
    parser.add_argument("--inject", nargs="?", const=BUILT / "inject/curfew-inject")
    parser.add_argument("--python", default=sys.executable, help="the interpreter to test")
    parser.add_argument("modules", nargs="*")
    options = parser.parse_args()
    launcher = [
        os.path.abspath(options.inject or options.warp),
        *(LIMITS if options.inject else []),
    ]
    usual = [f"test_{name}" for name in (SOCKET_MODULES if options.inject else MODULES)]
    confine()
    where = "import test.test_time as module; print(module.__file__)"
    found = subprocess.run([options.python, "-c", where], capture_output=True, text=True)
    if found.returncode != 0:
        sys.exit(f"{options.python} lacks its tests: on Debian, install libpython3.11-testsuite")
    folder = Path(found.stdout.strip()).parent

    faults = 0
    for module in options.modules or usual:
        ignored = [f"--ignore={name}" for name in sorted(tests_that_reach_outside(folder, module))]
        command = [options.python, "-m", "test", "--use=walltime", *ignored]
        plain, plain_seconds = run(command, module)
        launched, seconds = run([*launcher, "--", *command], module)
        only = [name for name, passed in launched.items() if not passed and plain.get(name, True)]
        print(
            f"{module}: {len(launched) - 1} tests in {seconds:.0f} s against {plain_seconds:.0f} s;",
            f"{list(plain.values()).count(False)} fail plainly, {len(only)} only under it",
            *(f"\n  {name}" for name in only),
            flush=True,
        )
        faults += len(only)
    return int(faults != 0)


if __name__ == "__main__":
    sys.exit(main())
