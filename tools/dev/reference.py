"""Writes the API reference from the public headers. With --check, says whether it is current."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMENT = re.compile(r"/\*(.*?)\*/\n", re.DOTALL)
PLUMBING = re.compile(
    r"#include|#ifndef CURFEW_\w+_H|#define CURFEW_\w+_H$|CURFEW_(BEGIN|END)_DECLS"
)
CONDITIONALS = ("#if", "#else", "#endif")


def prose(comment: str) -> str:
    lines = [re.sub(r"^ (\* ?)?", "", line).rstrip() for line in comment.splitlines()]
    return re.sub(r"<(\w+/\w+\.h)>", r"`<\1>`", "\n".join(lines).strip())


def declarations(code: str) -> str:
    """The code as a caller sees it: no function bodies, attributes or helper macros."""
    code = re.sub(r"^(#define \w+(?:\(.*?\))?) +\\\n(?:.*\\\n)*.*", r"\1", code, flags=re.MULTILINE)
    code = re.sub(
        r"^(CURFEW_INLINE|static inline) ([^{]*) \{.*?^\}", r"\2;", code, flags=re.M | re.S
    )
    kept = [
        line.replace("CURFEW_API ", "")
        for line in code.splitlines()
        if not PLUMBING.match(line)
        and not line.startswith(CONDITIONALS)
        and not re.match(r"#define (\w+_\(|CURFEW_(API|INLINE|BEGIN|END))", line)
    ]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(kept)).strip()


def section(header: Path) -> list[str]:
    parts = [f"## {header.name}"]
    for piece in re.split(r"^(?=/\*)", header.read_text(), flags=re.MULTILINE):
        comment = COMMENT.match(piece)
        code = declarations(piece[comment.end() :] if comment else piece)
        if comment and (code or len(parts) == 1):
            parts.append(prose(comment[1]))
        if code:
            parts.append(f"```c\n{code}\n```")
    return parts


def page() -> str:
    headers = sorted(
        set((ROOT / "include/curfew").glob("*.h")) - {ROOT / "include/curfew/curfew.h"}
    )
    contents = ", ".join(f"[{one.name}](#{one.name.replace('.', '')})" for one in headers)
    parts = [
        "# API reference",
        "`tools/dev/reference.py` generates this page from the headers. Each description comes "
        "before what it describes.",
        contents,
    ]
    for header in headers:
        parts += section(header)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    target = ROOT / "docs/library/reference.md"
    if sys.argv[1:] != ["--check"]:
        target.write_text(page())
    elif target.read_text() != page():
        sys.exit("docs/library/reference.md is out of date: run python3 tools/dev/reference.py")
