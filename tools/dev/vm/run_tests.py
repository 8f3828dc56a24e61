"""Runs a build's tests where there is no Meson: run_tests.py BUILD_FOLDER [PATTERN...]"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import TypedDict

# These need a compiler, or other people's programs and libraries, which the machine hasn't got.
NOT_HERE = re.compile(
    r"^(abi|C\+\+|example|go|install|lint|model|packages|python|recipe|rust|trace)\b"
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


def main() -> None:
    build = Path(sys.argv[1])
    wanted = re.compile("|".join(sys.argv[2:]))
    tests: list[Test] = json.loads((build / "meson-info/intro-tests.json").read_text())
    verdicts = [
        run(test, build)
        for test in tests
        if wanted.search(test["name"]) and not NOT_HERE.search(test["name"])
    ]
    print(", ".join(f"{verdicts.count(one)} {one}" for one in ("passed", "failed", "skipped")))


if __name__ == "__main__":
    main()
