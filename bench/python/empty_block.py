"""What a limit costs when it doesn't fire, beside the other ways to set one."""

import importlib
import signal
import statistics
import timeit
import warnings

REPETITIONS = 9
OURS = "with curfew.timeout(1): pass"
PEERS = {
    "signal.setitimer set and cleared": "setitimer(ITIMER_REAL, 1); setitimer(ITIMER_REAL, 0)",
    "stopit.SignalTimeout": "with stopit.SignalTimeout(1): pass",
    "stopit.ThreadingTimeout": "with stopit.ThreadingTimeout(1): pass",
    "func_timeout": "func_timeout.func_timeout(1, nothing)",
}


def measure(statements: list[str]) -> list[float]:
    """The median microseconds of each. They take turns, so that all meet the same noise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # stopit imports pkg_resources
        modules = {n: importlib.import_module(n) for n in ("curfew", "stopit", "func_timeout")}
    names = {**vars(signal), **modules, "nothing": lambda: None}
    timers = [timeit.Timer(statement, globals=names) for statement in statements]
    counts = [timer.autorange()[0] for timer in timers]
    rounds = [
        [timer.timeit(count) / count * 1e6 for timer, count in zip(timers, counts, strict=True)]
        for _ in range(REPETITIONS)
    ]
    return [statistics.median(samples) for samples in zip(*rounds, strict=True)]


def at_most(what: str, value: float, bound: float) -> None:
    print(f"{'met' if value <= bound else 'MISSED':6} {value:9.3f}  <= {bound:<7.4g} {what}")


def main() -> None:
    costs = measure([OURS, *PEERS.values()])
    for name, cost in zip(["curfew.timeout", *PEERS], costs, strict=True):
        print(f"{name:35} {cost:9.3f} us")
    at_most("Python: an empty block, in us", costs[0], 2)
    for name, cost in zip(PEERS, costs[1:], strict=True):
        at_most(f"Python: an empty block / {name}", costs[0] / cost, 1)


if __name__ == "__main__":
    main()
