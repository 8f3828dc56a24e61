"""Runs the README's examples against the installed library, and checks what they print."""

import re
import socket
import subprocess
import sys
from pathlib import Path


def shape(text):
    """The text without what varies from run to run."""
    return re.sub(r"\d[\d.]*(ns|us|ms|s)?", "N", text).split()


with socket.create_server(("127.0.0.1", 0)) as silent:
    readme = Path(sys.argv[1]).read_text().replace("8080", str(silent.getsockname()[1]))
    Path("app.c").write_text(re.search(r"```c\n(.*?)```", readme, re.DOTALL)[1])
    examples = re.findall(r"```console\n\$ (?:sudo )?(.*?)\n(.*?)```", readme, re.DOTALL)
    assert len(examples) == 3
    for command, shown in examples:
        run = subprocess.run(
            ["bash", "-c", f"unset http_proxy; {command}"],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        print(f"$ {command}\n{run.stdout}", flush=True)
        if command.startswith("curfew trace") and run.returncode == 125:
            print("skipped: this kernel doesn't allow tracing")
            continue
        printed = [shape(line) for line in run.stdout.splitlines()]
        assert shape(shown.splitlines()[0]) in printed
