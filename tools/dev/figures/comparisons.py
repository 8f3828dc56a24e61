"""The README's comparisons with what a user would pick instead, and their chart."""

import html
import math
from dataclasses import dataclass

from results import Result, as_time

# The work, the peer, the benchmark, our row and theirs. A row may end with a counter and its unit.
CHOSEN = [
    (
        "Rust: set and clear a limit",
        "tokio::time::timeout",
        "rust",
        "Scope, dropped",
        "tokio timeout",
    ),
    (
        "Rust: make a child token",
        "CancellationToken",
        "rust",
        "Token child",
        "CancellationToken child",
    ),
    (
        "Go: set and clear a limit",
        "context.WithTimeout",
        "go",
        "curfew.WithTimeout and cancel",
        "context.WithTimeout and cancel",
    ),
    (
        "Go: write, then read under a limit",
        "SetReadDeadline",
        "go",
        "write, then Read under a curfew context",
        "write, then os.File.Read with a deadline",
    ),
    (
        "Python: set and clear a limit",
        "signal.setitimer",
        "python",
        "curfew.timeout",
        "signal.setitimer set and cleared",
    ),
    (
        "C: restart one of a million timers",
        "libev",
        "timers",
        "restart_curfew/1000000",
        "restart_libev/1000000",
    ),
    ("C: write 100 bytes to a file", "write, with no limit", "io", "disk/curfew", "disk/plain"),
    (
        "Shell: run a command under a limit",
        "timeout",
        "process",
        "start_up/utf8 run_us",
        "start_up/utf8 gnu_us",
    ),
]
WIDTH, ROW, LABELS, LONGEST_BAR = 760, 46, 250, 290


@dataclass
class Comparison:
    work: str
    peer: str
    ours: float
    theirs: float

    def verdict(self) -> str:
        factor = max(self.ours, self.theirs) / min(self.ours, self.theirs)
        if factor < 1.05:
            return "level"
        return f"{factor:.1f} x " + ("faster" if self.ours < self.theirs else "slower")


def nanoseconds(result: Result, row: str) -> float:
    if row.endswith("_us"):
        name, counter = row.rsplit(" ", 1)
        return result.timings[name].counter(counter) * 1e3
    return result.timings[row].nanoseconds


def compare(results: dict[str, Result]) -> list[Comparison]:
    return [
        Comparison(work, peer, nanoseconds(results[name], ours), nanoseconds(results[name], theirs))
        for work, peer, name, ours, theirs in CHOSEN
    ]


def chart(comparisons: list[Comparison]) -> str:
    height = ROW * len(comparisons) + 34
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        f'<text x="{LABELS}" y="18" fill="#555">Shorter is better. Each pair has its own scale.</text>',
    ]
    for index, one in enumerate(comparisons):
        top = 30 + ROW * index
        ours_colour = "#c8402f" if one.verdict().endswith("slower") else "#2a7ab0"
        parts += [
            f'<text x="{LABELS - 10}" y="{top + 13}" text-anchor="end">{html.escape(one.work)}</text>',
            f'<text x="{LABELS - 10}" y="{top + 31}" text-anchor="end" fill="{ours_colour}">'
            f"{one.verdict()}</text>",
        ]
        bars = [(top, one.ours, "libcurfew", ours_colour), (top + 18, one.theirs, one.peer, "#aaa")]
        for y, time, name, colour in bars:
            length = math.ceil(LONGEST_BAR * time / max(one.ours, one.theirs))
            parts += [
                f'<rect x="{LABELS}" y="{y}" width="{length}" height="16" fill="{colour}"/>',
                f'<text x="{LABELS + length + 6}" y="{y + 13}">{as_time(time)}, {html.escape(name)}</text>',
            ]
    return "\n".join([*parts, "</svg>", ""])
