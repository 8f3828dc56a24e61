"""curfew.run, beside subprocess.run, and curfew.isolated."""

import os
import pickle
import re
import signal
import subprocess
import threading
import time
from pathlib import Path

import curfew
import pytest
from stopping import GENEROUS, LIMIT, LONG, script, times_out

BOTH = "echo out; echo err >&2"
CALLS = [
    (["sh", "-c", f"{BOTH}; exit 3"], {"capture_output": True}),
    (BOTH, {"shell": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}),
    (BOTH, {"shell": True, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}),
    (["echo $0 $1", "a", "b"], {"shell": True, "capture_output": True}),
    ("cat", {"input": "é\r\nb\r", "text": True, "capture_output": True}),
    ("cat", {"input": "é", "encoding": "utf-16", "capture_output": True}),
    ("cat", {"input": bytes(9 << 20), "stdout": subprocess.PIPE}),
    ("cat", {"input": b"", "capture_output": True}),
    ("cat", {"stdin": subprocess.PIPE, "capture_output": True}),
    ("cat", {"stdin": subprocess.DEVNULL, "capture_output": True}),
    (["printf", r"\377"], {"errors": "replace", "capture_output": True}),
    (Path("/bin/pwd"), {"cwd": Path("/usr"), "capture_output": True}),
    ([b"env"], {"env": {"A": "b=c"}, "capture_output": True}),
    ("yes | head -1", {"shell": True, "capture_output": True}),
    ("kill -TERM $$", {"shell": True}),
    (f"{BOTH}; exit 1", {"shell": True, "check": True, "capture_output": True}),
    ("no-such-program", {}),
    ("true", {"env": {"PATH": "/nonexistent"}}),
    ("/etc/passwd", {}),
    ("true", {"cwd": "/nonexistent"}),
    (["echo", "a\0b"], {}),
    (["echo", 1], {}),
    ("true", {"env": {"A=": "b"}}),
    ("cat", {"input": b"", "stdin": subprocess.PIPE}),
    ("cat", {"input": "text"}),
    ("true", {"capture_output": True, "stdout": subprocess.PIPE}),
]


def outcome(run, args, options):
    try:
        return vars(run(args, **options))
    except (OSError, subprocess.CalledProcessError) as error:
        return type(error), str(error), vars(error)
    except (TypeError, ValueError) as error:
        return type(error)


@pytest.mark.parametrize("args, options", CALLS, ids=range(len(CALLS)))
def test_run_agrees_with_subprocess(args, options):
    assert outcome(curfew.run, args, options) == outcome(subprocess.run, args, options)


def test_run_takes_files_and_the_childs_path(tmp_path):
    (tmp_path / "mine").symlink_to("/bin/cat")
    with open(__file__) as source, open(tmp_path / "copy", "w") as copy:
        curfew.run("mine", stdin=source, stdout=copy, env={"PATH": str(tmp_path)}, check=True)
    assert (tmp_path / "copy").read_text() == Path(__file__).read_text()


TREE = f"trap '' TERM; (setsid sleep {LONG} & echo $!); sleep {LONG}"


def test_run_ends_the_whole_tree_and_keeps_the_output(anywhere):
    with pytest.raises(subprocess.TimeoutExpired) as caught:
        anywhere(lambda: curfew.run(TREE, shell=True, timeout=0.5, grace=0.1, capture_output=True))
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, curfew.Timeout) and (error.cmd, error.timeout) == (TREE, 0.5)
    assert 0.6 <= error.report.elapsed < GENEROUS
    assert not os.path.exists(f"/proc/{int(error.stdout)}")


def test_children_obey_the_block_around_them(anywhere):
    anywhere(lambda: times_out(lambda: curfew.run(["sleep", str(LONG)], timeout=LONG)))
    anywhere(lambda: times_out(lambda: curfew.isolated(time.sleep, LONG, timeout=LONG)))
    with pytest.raises(curfew.TimeoutExpired):
        curfew.run("true", timeout=0)


def test_ctrl_c_ends_the_tree(tmp_path):
    command = f"setsid sleep {LONG} & echo $! >{tmp_path}/pid; kill -INT {os.getpid()}; wait"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        curfew.run(command, shell=True)
    signal.signal(signal.SIGINT, before)
    assert not os.path.exists(f"/proc/{int((tmp_path / 'pid').read_text())}")


def test_isolated_stops_what_cannot_be_interrupted(anywhere):
    for work in (lambda: re.match(r"(a+)+$", "a" * 64 + "b"), lambda: sum(range(1 << 60))):
        with pytest.raises(curfew.Timeout) as caught:
            anywhere(lambda: curfew.isolated(work, timeout=LIMIT))  # noqa: B023
        assert LIMIT <= caught.value.report.elapsed < GENEROUS


def test_isolated_brings_back_a_value_or_an_exception(anywhere):
    assert anywhere(lambda: curfew.isolated(lambda a, b: a * b, b"x", b=9 << 20)) == b"x" * (
        9 << 20
    )
    with pytest.raises(KeyError, match="absent") as caught:
        anywhere(lambda: curfew.isolated(lambda: {}["absent"]))
    assert "in <lambda>" in str(caught.value.__cause__)
    assert anywhere(lambda: curfew.isolated(times_out, lambda: threading.Event().wait())).limit


def test_the_child_knows_its_limit():
    assert LONG - GENEROUS < curfew.isolated(curfew.remaining, timeout=LONG) <= LONG


def test_isolated_says_what_could_not_come_back():
    def raise_awkwardly():
        raise ValueError(threading.Lock())

    with pytest.raises(TypeError, match="pickle"):
        curfew.isolated(threading.Lock)
    with pytest.raises(RuntimeError, match="ValueError.*can't be pickled"):
        curfew.isolated(raise_awkwardly)
    with pytest.raises(curfew.ChildDied, match="exited with 0"):
        curfew.isolated(os._exit, 0)
    with pytest.raises(curfew.ChildDied, match="signal 9"):
        curfew.isolated(lambda: os.kill(os.getpid(), signal.SIGKILL))


def test_isolated_has_no_false_timeouts_while_other_threads_want_the_gil():
    over = threading.Event()

    def hog():
        while not over.is_set():
            pass

    threading.Thread(target=hog).start()
    try:
        assert [curfew.isolated(abs, -n, timeout=LONG) for n in range(20)] == list(range(20))
    finally:
        over.set()


def test_isolated_prints_everything_once():
    assert script("print('a'); curfew.isolated(print, 'b'); print('c')") == "a\nb\nc\n"
