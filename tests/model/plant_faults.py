"""plant_faults.py LIB STAMP: copies library headers, with a switch around a vital step in each.

The model checker runs with every switch off, and then with each one on to show that it notices.
"""

import sys
from pathlib import Path

# The header, its vital step, and what happens instead. The order is that of Fault in world.h.
FAULTS = [
    (
        "core/node.h",
        "return (bits & (Handle::kGenerationMask | kLive)) == open(handle).bits;",
        "if (!std::is_constant_evaluated() && PLANTED) { return has(kLive); }",
    ),
    (
        "core/parker.h",
        "return state_.compare_exchange_strong(expected, sleep);",
        "if (PLANTED) { state_.store(sleep); return true; }",
    ),
    (
        "timer/slot.h",
        "return state.generation() == handle.generation() &&",
        "if (PLANTED) { handle = {state.generation()}; }",
    ),
    (
        "core/handle.h",
        "return ((head >> 32) + 1) << 32 | link;",
        "if (PLANTED) { return link; }",
    ),
]

library, stamp = Path(sys.argv[1]), Path(sys.argv[2])
for number, (name, vital, instead) in enumerate(FAULTS, start=1):
    text = (library / name).read_text()
    if text.count(vital) != 1:
        sys.exit(f"{name} no longer has the line: {vital}")
    planted = instead.replace("PLANTED", f"model::planted({number})")
    copy = stamp.parent / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(text.replace(vital, f"{planted} {vital}"))
stamp.write_text("")
