"""Checks that each folder of lib/ includes only from itself and the layers below it."""

import re
import sys
from pathlib import Path

LAYERS = [
    {"kernel"},
    {"time"},
    {"telemetry"},
    {"core"},
    {"timer"},
    {"io", "sync", "process", "propagation"},
    {"policy"},
    {"virtual"},
    {"preload"},
]
RANK = {folder: rank for rank, layer in enumerate(LAYERS) for folder in layer}


def violations(library: Path) -> list[str]:
    found = []
    for path in sorted(library.rglob("*")):
        if path.suffix not in {".c", ".cpp", ".h"}:
            continue
        own = path.relative_to(library).parts[0]
        if own not in RANK:
            found.append(f"{path}: {own} is not a known layer")
            continue
        for used in re.findall(r'^#include "(\w+)/', path.read_text(), re.MULTILINE):
            if used != own and RANK.get(used, -1) >= RANK[own]:
                found.append(f"{path}: {own} may not include from {used}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parents[2] / "lib")) or None)
