"""Prints a compilation database with only the first command for each file."""

import json
import sys
from pathlib import Path

commands: dict[str, dict[str, str]] = {}
for command in json.loads(Path(sys.argv[1]).read_text()):
    commands.setdefault(command["file"], command)
json.dump(list(commands.values()), sys.stdout)
