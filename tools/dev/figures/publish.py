"""Writes the manual's figures and the README's chart from a run: publish.py MESON_TESTLOG_JSON...

Each goes in docs/performance.md between <!-- NAME --> and <!-- end -->. A benchmark that has no such
place gets a section under "others".
"""

import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

from comparisons import chart, compare
from results import Result, as_number, as_time, read

DOCS = Path(__file__).resolve().parents[3] / "docs"
PLACE = re.compile(r"^<!-- ([\w -]+) -->\n.*?^<!-- end -->", re.DOTALL | re.MULTILINE)


def table(heads: list[str], rows: list[list[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def version(*command: str) -> str:
    printed = subprocess.check_output(command, text=True)
    return str(re.findall(r"\d+\.\d+(?:\.\d+)?", printed)[0])


def method(results: dict[str, Result]) -> str:
    model = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    day = time.strftime("%Y-%m-%d", time.gmtime(min(one.started for one in results.values())))
    minutes = sum(one.seconds for one in results.values()) / 60
    return (
        f"The run took {minutes:.1f} minutes on {day}, on {len(os.sched_getaffinity(0))} processors "
        f"({(model or [platform.machine()])[0]}), with Linux {version('uname', '-r')},\n"
        f"{' '.join(platform.libc_ver())} and g++ {version('c++', '-dumpfullversion')} at `-O2`, "
        "through the shared library."
    )


def section(name: str, result: Result) -> str:
    parts = [] if result.passed else [f"**`tools/bench {name}` failed in this run.**"]
    if result.targets:
        rows = [
            [one.what, as_number(one.value), one.bound + ("" if one.met else ": **missed**")]
            for one in result.targets
        ]
        parts.append(table(["What", "Measured", "Target"], rows))
    if result.timings:
        rows = [
            [f"`{row}`", as_time(one.nanoseconds), one.details]
            for row, one in sorted(result.timings.items())
        ]
        times = table(["Row", "Time for one turn", "Its own counts"], rows)
        parts.append(
            f"<details><summary>The times from tools/bench {name}</summary>\n\n{times}\n\n</details>"
        )
    if result.remarks:
        parts.append("\n".join(["```text", *result.remarks, "```"]))
    return "\n\n".join(parts)


def main() -> None:
    results = read([Path(name) for name in sys.argv[1:]])
    try:
        comparisons = compare(results)
    except KeyError as missing:
        sys.exit(f"nothing was written: the run has no {missing}, which comparisons.py needs")
    page = DOCS / "performance.md"
    places = PLACE.findall(page.read_text())
    texts = {name: section(name, result) for name, result in results.items()}
    texts["others"] = "\n\n".join(
        f"## {name}\n\n{texts[name]}" for name in results if name not in places
    )
    texts["method"] = method(results)
    texts["comparisons"] = table(
        ["Work", "libcurfew", "Instead", "Its time", "libcurfew is"],
        [
            [one.work, as_time(one.ours), one.peer, as_time(one.theirs), one.verdict()]
            for one in comparisons
        ],
    )

    def fill(place: re.Match[str]) -> str:
        return f"<!-- {place[1]} -->\n\n{texts.get(place[1], 'Not in this run.')}\n\n<!-- end -->"

    page.write_text(PLACE.sub(fill, page.read_text()))
    (DOCS / "comparisons.svg").write_text(chart(comparisons))
    print(f"wrote {page} and its chart")


if __name__ == "__main__":
    main()
