"""table.py PAGE STALL PROGRAM LIBRARY SHIM: tries real libraries' calls in a 200 ms scope.

The table that comes of it must be the one in the manual's PAGE; with TEST_UPDATE set, it is put
there. No call may abort or come back early, and each overrun needs a reason.
"""

import errno
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

LIMIT_MS = 200
ON_TIME_MS = 1000
SKIP = 77
HEADING = "| Library | Call | Flag | Shim | Both | Why it overruns |"

LOCK = "It waits for another thread's lock or signal"
LOOP = "The loop goes on for as long as it has something to wait for"
CHILD = "The shim doesn't reach `waitpid`"
REASONS = {
    ("libcurl", "the same, looking up a name"): "It joins its resolver thread",
    ("MariaDB", "the same, looking up a name"): "It repeats the look-up for 30 s by the clock",
    ("libev", "`ev_run`, until it has no watchers"): LOOP,
    ("GLib", "`g_spawn_command_line_sync`"): CHILD,
    ("GLib", "`g_resolver_lookup_by_name`"): "It waits for its resolver thread",
    ("GLib", "`g_async_queue_pop`"): LOCK,
    ("GLib", "`g_main_loop_run`"): LOOP,
    ("libuv", "`uv_run`, with a timer"): LOOP,
    ("C++", "`std::ifstream`, opening a FIFO"): "The shim doesn't reach `open`",
    ("C++", "`std::thread::join`"): LOCK,
    ("C++", "`std::future::wait_for`"): LOCK,
    ("Rust", "`Command::status`"): CHILD,
    ("Rust", "`Command::output`"): CHILD + ", nor the flag a read that doesn't block",
    ("Rust", "`mpsc::Receiver::recv`"): LOCK,
}

page, stall, program, library, shim = (Path(name).resolve() for name in sys.argv[1:])
WAYS = [("", 2), (str(shim), 0), (str(shim), 2)]


def try_call(subject, number, way):
    """Returns "on time" or "overruns", or else what went wrong."""
    command = [stall, way[0], subject, str(number), str(way[1])]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0, start_new_session=True
    ) as child:
        begun = child.stdout.readline() == b"begun\n"
        over = select.select([child.stdout], [], [], 1.5 * ON_TIME_MS / 1000)[0]
        words = child.stdout.readline().split() if over else []
        # It hasn't been waited for, so the group is still its own.
        os.killpg(child.pid, signal.SIGKILL)
        errors = child.stderr.read().decode(errors="replace")
    if child.returncode == SKIP:
        sys.exit(SKIP)
    if begun and not over:
        return "overruns"
    if len(words) != 2:
        return f"ended with status {child.returncode}: {errors}"
    verdict, took = map(int, words)
    if verdict != -errno.ETIMEDOUT or took < LIMIT_MS:
        return f"gave {verdict} after {took} ms: {errors}"
    return "on time" if took < ON_TIME_MS else "overruns"


def make_row(call):
    subject, number, names = call
    results = [try_call(subject, number, way) for way in WAYS]
    reason = REASONS.get(names, "NO REASON IS KNOWN") if "overruns" in results else ""
    return "| " + " | ".join([*names, *results, reason]).rstrip() + " |"


def calls_of(subject):
    lines = subprocess.run([subject], capture_output=True, text=True, check=True).stdout
    return [(subject, n, tuple(line.split("\t"))) for n, line in enumerate(lines.splitlines())]


def build_rust(folder):
    rustc = shutil.which("rustc", path=f"{os.environ['PATH']}:{Path.home()}/.cargo/bin")
    if rustc is None:
        print("skipped: there is no rustc")
        sys.exit(SKIP)
    subject = Path(folder) / "standard"
    source = Path(__file__).with_name("standard.rs")
    linking = ["-L", library.parent, "-C", f"link-arg=-Wl,-rpath,{library.parent}"]
    subprocess.run(
        [rustc, "--edition=2021", "-Dwarnings", *linking, "-o", subject, source], check=True
    )
    return subject


def main():
    text = page.read_text()
    start = text.index("\n", text.index(HEADING) + len(HEADING) + 1) + 1
    end = text.index("\n\n", start - 1) + 1
    documented = text[start:end].splitlines()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(6) as pool:
        calls = calls_of(program) + calls_of(build_rust(folder))
        rows = list(pool.map(make_row, calls))
        # A busy machine can make any call late once.
        for _ in range(0 if "TEST_UPDATE" in os.environ else 2):
            rows = [row if row in documented else make_row(call) for call, row in zip(calls, rows)]
    if "TEST_UPDATE" in os.environ:
        page.write_text(text[:start] + "".join(row + "\n" for row in rows) + text[end:])
        documented = rows
    wrong = [
        row
        for row in rows
        if row not in documented or "NO REASON" in row or " gave " in row or " ended with " in row
    ]
    print("\n".join(wrong) or f"{len(rows)} calls are as the manual says")
    return bool(wrong) or len(rows) != len(documented)


sys.exit(main())
