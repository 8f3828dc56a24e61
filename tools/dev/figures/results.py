"""Reads what the benchmarks printed, from Meson's log of a run."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

TARGET = re.compile(r"(met|MISSED) +(\S+) +([<>])= (\S+) +(.*)")
GOOGLE = re.compile(
    r"(?P<name>\S+) +(?P<time>[\d.e+]+) (?P<unit>[num]?s) +\S+ [num]?s +\d+(?P<rest>.*)"
)
TIME_FIRST = re.compile(
    r" *(?P<time>[\d.]+) (?P<unit>[num]?s)  (?:(?P<rest>\d+ allocations)  )?(?P<name>.+)"
)
NAME_FIRST = re.compile(r"(?P<name>\S.*?) +(?P<time>[\d.]+) (?P<unit>[num]?s)(?P<rest>)")
SETTINGS = re.compile(r"/(iterations:\d+|min_time:[\d.]+|repeats:\d+|(real|manual)_time)|_median$")
CHATTER = re.compile(
    r"-+$|Benchmark +Time|Gnuplot|Found \d+ outliers|.*\btime: +\[|.*/\d+$| +(change|No change|Change"
    r"|Performance|\d+ \(\d)"
)
NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}
MULTIPLES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass
class Target:
    what: str
    value: float
    bound: str
    met: bool


@dataclass
class Timing:
    nanoseconds: float
    details: str

    def counter(self, name: str) -> float:
        number, multiple = dict(
            (key, rest) for key, *rest in re.findall(r"(\w+)=([-\d.]+)([numkMG]?)", self.details)
        )[name]
        return float(number) * MULTIPLES[multiple]


@dataclass
class Result:
    passed: bool
    started: float
    seconds: float
    targets: list[Target] = field(default_factory=list)
    timings: dict[str, Timing] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def take(self, line: str) -> None:
        if target := TARGET.fullmatch(line):
            bound = {"<": "at most ", ">": "at least "}[target[3]] + target[4]
            self.targets.append(Target(target[5], float(target[2]), bound, target[1] == "met"))
        elif (
            row := GOOGLE.fullmatch(line)
            or TIME_FIRST.fullmatch(line)
            or NAME_FIRST.fullmatch(line)
        ):
            time = float(row["time"]) * NANOSECONDS[row["unit"]]
            self.timings[SETTINGS.sub("", row["name"])] = Timing(time, (row["rest"] or "").strip())
        elif line and not CHATTER.match(line):
            self.remarks.append(line)


def read(logs: list[Path]) -> dict[str, Result]:
    results = {}
    for log in logs:
        for entry in map(json.loads, log.read_text().splitlines()):
            result = Result(entry["result"] == "OK", entry["starttime"], entry["duration"])
            for line in entry["stdout"].splitlines():
                result.take(line.rstrip())
            results[entry["name"]] = result
    return results


def as_time(nanoseconds: float) -> str:
    unit = next((one for one in ("s", "ms", "us") if nanoseconds >= NANOSECONDS[one]), "ns")
    return f"{as_number(nanoseconds / NANOSECONDS[unit])} {unit}"


def as_number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
