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
    (
        "core/node.h",
        "return load().stopped() && stopped_at.load() == time::kNever;",
        "if (PLANTED) { return false; }",
    ),
    (
        "core/scope.h",
        "if (anchor->parent->load().is_running(Handle::from(parent)) && given > now)",
        "if (PLANTED) { set_parent(slot, *anchor); slot.given_parent = parent; "
        "return open_top(slot, now, deadline, State::kAnchored); }",
    ),
    (
        "core/anchor.h",
        "if (static_cast<uint32_t>(anchor.state.fetch_sub(1)) == 1)",
        "if (PLANTED) { const bool last = static_cast<uint32_t>(anchor.state.load()) == 1; "
        "anchor.state.fetch_sub(1); if (last) { remove_anchor_soon(anchor); } return; }",
    ),
    (
        "core/announce.h",
        "node.member.family.load()->announcing.store(true, kernel::relaxed);",
        "if (PLANTED) { return; }",
    ),
    (
        "core/family.h",
        "const bool merge = wanted();",
        "if (PLANTED) { keep_one(second, true); return true; }",
    ),
]

library, stamp = Path(sys.argv[1]), Path(sys.argv[2])
texts = {name: (library / name).read_text() for name, _, _ in FAULTS}
for number, (name, vital, instead) in enumerate(FAULTS, start=1):
    if texts[name].count(vital) != 1:
        sys.exit(f"{name} no longer has the line: {vital}")
    planted = instead.replace("PLANTED", f"model::planted({number})")
    texts[name] = texts[name].replace(vital, f"{planted} {vital}")
for name, text in texts.items():
    copy = stamp.parent / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(text)
stamp.write_text("")
