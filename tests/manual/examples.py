"""Runs the manual's examples as a reader would, and checks what they print: examples.py PAGE...

An example is a block whose first line is a comment that names a file, and the console block that
follows it. Port 8080 stands for a server that never answers, and 9090 for a free port.
"""

import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLE = re.compile(
    r"^```\w+\n(?P<source>(?:/\*|//|#) (?P<name>\w+\.\w+)(?: \*/)?\n.*?)^```\n"
    r".*?^```console\n(?P<console>.*?)^```",
    re.DOTALL | re.MULTILINE,
)
STRICT = """
cc() { command cc -Wall -Werror "$@"; }
c++() { command c++ -Wall -Werror "$@"; }
trap 'kill $(jobs -p) 2>/dev/null' EXIT
export no_proxy='*'
"""


def shape(text):
    """The words, without the times that vary from run to run."""
    return re.sub(r"\d+\.\d+", "N", text).split()


def prints_what_is_shown(example):
    lines = example["console"].splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    shown = "\n".join(line for line in lines if not line.startswith("$ "))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, example["name"]).write_text(example["source"])
        printed = subprocess.run(
            ["curfew", "run", "--reap", "3m", "bash", "-c", STRICT + script],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ).stdout
    same = shape(printed) == shape(shown)
    print(f"{example['name']}: " + ("as shown" if same else f"WRONG, it printed:\n{printed}"))
    return same


def main():
    with socket.create_server(("127.0.0.1", 0)) as unused:
        free = unused.getsockname()[1]
    with socket.create_server(("127.0.0.1", 0)) as silent:
        ports = {"8080": silent.getsockname()[1], "9090": free}
        verdicts = []
        for page in map(Path, sys.argv[1:]):
            text = re.sub("8080|9090", lambda port: str(ports[port[0]]), page.read_text())
            examples = list(EXAMPLE.finditer(text))
            assert examples or page.parent.name != "recipes", f"{page} has no example"
            verdicts += map(prints_what_is_shown, examples)
    assert verdicts and all(verdicts)


main()
