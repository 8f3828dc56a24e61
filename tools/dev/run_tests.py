"""Runs the tests of a build for another system, without Meson: run_tests.py BUILD [PATTERN...]

A pattern is a regular expression for their names. TEST_JOBS says how many run at once (1).
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypedDict

# These need a compiler, or other people's programs and libraries, made for that system.
NOT_HERE = re.compile(
    r"^(abi|example|go|install|lint|model|packages|python|recipes|rust|trace)\b|^C\+\+"
    r"|carried|static$|installed|programs|table of|Redis|curl|lines|services|gRPC"
)
SKIPPED = 77
EMULATION_ALLOWANCE = 4


class Test(TypedDict):
    name: str
    cmd: list[str]
    env: dict[str, str]
    timeout: int


def run(test: Test, build: Path) -> str:
    start = time.monotonic()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            ["python3", *test["cmd"][1:]] if test["cmd"][0].endswith("/python3") else test["cmd"],
            cwd=build,
            env={**os.environ, **test["env"]},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            process.wait(test["timeout"] * EMULATION_ALLOWANCE)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
        verdict = {0: "passed", SKIPPED: "skipped"}.get(process.wait(), "failed")
        print(f"{verdict:8}{time.monotonic() - start:6.1f} s  {test['name']}", flush=True)
        if verdict == "failed":
            output.seek(0)
            lines = output.read().decode(errors="replace").splitlines()
            news = [line for line in lines if not re.search(r"^\[ +OK \]|\.\.\. ok$", line)]
            print(*news[-80:], f"exit status {process.returncode}", sep="\n", flush=True)
    return verdict


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    wanted = re.compile("|".join(sys.argv[2:]))
    tests: list[Test] = json.loads((build / "meson-info/intro-tests.json").read_text())
    tests = [
        one for one in tests if wanted.search(one["name"]) and not NOT_HERE.search(one["name"])
    ]
    with ThreadPoolExecutor(int(os.environ.get("TEST_JOBS", 1))) as pool:
        verdicts = list(pool.map(lambda test: run(test, build), tests))
    print(", ".join(f"{verdicts.count(one)} {one}" for one in ("passed", "failed", "skipped")))
    return 0 if "passed" in verdicts and "failed" not in verdicts else 1


if __name__ == "__main__":
    sys.exit(main())
