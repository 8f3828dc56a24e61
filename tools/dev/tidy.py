"""Runs clang-tidy on source files: tools/dev/tidy.py BUILD_FOLDER FILE...

Most of its time goes on the standard headers. So the C++ files that one target takes from one folder
are joined and linted as one; if that finds anything, they are linted again one by one, and only that
result counts.
"""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypedDict

TIDY = [
    "clang-tidy",
    "--quiet",
    "--extra-arg=-Wno-unknown-warning-option",
    "--extra-arg=-fno-caret-diagnostics",
    # The analyser's budget for a function. It takes unvisited branches first, so the default of
    # nine times this goes mostly on further turns of the same loops.
    *(f"--extra-arg={word}" for word in "-Xclang -analyzer-config -Xclang max-nodes=25000".split()),
]


class Command(TypedDict):
    directory: str
    file: str
    output: str
    command: str


def first_commands(build: Path) -> dict[Path, Command]:
    """A file that is compiled into several targets is linted once."""
    commands: dict[Path, Command] = {}
    for command in json.loads((build / "compile_commands.json").read_text()):
        commands.setdefault((build / command["file"]).resolve(), command)
    return commands


def make_batches(files: list[Path], commands: dict[Path, Command]) -> list[list[Path]]:
    """The longest come first, so that no processor is left with one at the end."""
    batches: dict[tuple[Path, Path], list[Path]] = {}
    for file in files:
        joins = file.suffix == ".cpp" and file in commands
        target = Path(commands[file]["output"]).parent if joins else file
        batches.setdefault((target, file.parent), []).append(file)
    return sorted(batches.values(), key=lambda batch: -sum(file.stat().st_size for file in batch))


def write_database(folder: Path, commands: list[Command]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "compile_commands.json").write_text(json.dumps(commands))


def tidy(database: Path, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [*TIDY, "-p", database, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )


def is_clean_as_one(batch: list[Path], first: Command, folder: Path) -> bool:
    """The text is joined, not included, because some checks look only at the main file."""
    joined = folder / "joined.cpp"
    words = [str(joined) if w == first["file"] else w for w in shlex.split(first["command"])]
    words += ["-iquote", str(Path(first["file"]).parent)]  # relative, for HeaderFilterRegex
    words += ["-Wno-shadow"]  # joining makes names meet; the build checks each file for this
    write_database(folder, [{**first, "file": str(joined), "command": shlex.join(words)}])
    joined.write_text("".join(file.read_text() for file in batch))
    (folder / ".clang-tidy").write_text(tidy(folder.parent, "--dump-config", batch[0]).stdout)
    return tidy(folder, joined).returncode == 0


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    work = build / "tidy"
    commands = first_commands(build)
    write_database(work, list(commands.values()))

    def lint(number: int, batch: list[Path]) -> bool:
        if len(batch) > 1 and is_clean_as_one(batch, commands[batch[0]], work / str(number)):
            return True
        result = tidy(work, *batch)
        print(result.stdout, end="", flush=True)
        return result.returncode == 0

    batches = make_batches([Path(name).resolve() for name in sys.argv[2:]], commands)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        verdicts = list(pool.map(lint, range(len(batches)), batches))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
