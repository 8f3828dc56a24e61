"""Checks that the manual's links lead somewhere, and that the names it uses exist."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NAME = re.compile(r"\b(?:curfew|CURFEW)_\w+")
CODE_BLOCK = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)


def tracked(*patterns: str) -> list[Path]:
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--", *patterns]
    names = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    return [ROOT / name for name in names if (ROOT / name).is_file()]


def prose(page: Path) -> str:
    return CODE_BLOCK.sub("", page.read_text())


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page: Path) -> list[str]:
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"the link {link} leads nowhere")
    return broken


def unknown_names(page: Path, known: set[str]) -> list[str]:
    """A name that ends in an underscore stands for all that start with it."""
    return [
        f"{name} isn't in the source"
        for name in sorted(set(NAME.findall(page.read_text())) - known)
        if not (name.endswith("_") and any(other.startswith(name) for other in known))
    ]


def main() -> int:
    sources = tracked("include", "lib", "tools", "bindings", ":!*.md", ":!*.1")
    known = {name for file in sources for name in NAME.findall(file.read_text(errors="replace"))}
    problems = [
        f"{page.relative_to(ROOT)}: {problem}"
        for page in tracked("*.md")
        for problem in broken_links(page) + unknown_names(page, known)
    ]
    index = ROOT / "docs/README.md"
    problems += [
        f"docs/README.md: it lacks {page.relative_to(ROOT)}"
        for page in sorted((ROOT / "docs").rglob("*.md"))
        if page != index and f"({page.relative_to(index.parent)})" not in index.read_text()
    ]
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
