"""Draws the target lines of tools/bench as an SVG chart: chart.py <OUTPUT >CHART."""

import html
import math
import re
import sys

LINE = re.compile(r"(met|MISSED) +(\S+) +([<>])= (\S+) +(.*)")
ROW, LABELS, AXIS, DOUBLING, WIDTH = 18, 440, 540, 55, 800


def headroom(measured: float, relation: str, bound: float) -> float:
    """How many times better than its target a result is; below 1 is a miss."""
    better, worse = (measured, bound) if relation == ">" else (bound, measured)
    return better / worse if worse > 0 else math.inf


def draw(lines: list[str]) -> str:
    rows = [found for line in lines if (found := LINE.match(line))]
    height = ROW * (len(rows) + 2)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
    ]
    for factor, label in ((0.5, "half"), (1, "target"), (2, "2 x"), (4, "4 x"), (8, "8 x better")):
        x = AXIS + DOUBLING * math.log2(factor)
        shade = "#333" if factor == 1 else "#ddd"
        parts.append(f'<path d="M{x} {ROW}V{height - ROW // 2}" stroke="{shade}"/>')
        parts.append(f'<text x="{x}" y="13" text-anchor="middle">{label}</text>')
    for index, row in enumerate(rows, start=1):
        factor = headroom(float(row[2]), row[3], float(row[4]))
        length = DOUBLING * math.log2(min(max(factor, 0.3), 12))
        colour, note = ("#2a7ab0", "") if row[1] == "met" else ("#c8402f", " missed")
        y = ROW * index + 4
        parts += [
            f'<text x="{LABELS}" y="{y + 10}" text-anchor="end">{html.escape(row[5])}</text>',
            f'<rect x="{AXIS + min(length, 0):.1f}" y="{y}" width="{abs(length):.1f}" height="12" '
            f'fill="{colour}"/>',
            f'<text x="{AXIS + max(length, 0) + 4:.1f}" y="{y + 10}">{float(row[2]):.3g}{note}</text>',
        ]
    return "\n".join([*parts, "</svg>"])


if __name__ == "__main__":
    print(draw(sys.stdin.readlines()))
