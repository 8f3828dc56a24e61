"""Lists what programs depend on, a line each: promises.py INCLUDE_FOLDER LIBRARY

A release may add lines, but never change or drop one. This sees constants and probes, which abidiff
can't, and struct fields, where abidiff 2.2 misses some insertions.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

STRUCT = re.compile(r"typedef struct \{([^{}]*)\} (curfew_\w+);")
CONSTANT = re.compile(r'\b(CURFEW_\w+) = |^#define (CURFEW_\w+) (?:["\d(]|INT|CURFEW_MS)', re.M)


def gcc(include, source, *options):
    command = ["gcc", "-w", f"-I{include}", "-x", "c", "-", *options]
    source = f"#include <curfew/curfew.h>\n{source}"
    return subprocess.check_output(command, input=source, text=True)


def types(include):
    text = " ".join(gcc(include, "", "-E", "-P").split())
    for body, name in STRUCT.findall(text):
        fields = [field.strip() for field in body.split(";")[:-1]]
        for place, field in enumerate(fields):
            yield f"field {name} {place:02} {field}"
        if fields[0] != "size_t size":
            yield f"fields {name} {len(fields)}"
    yield from re.findall(r"typedef [^;{]*\bcurfew_\w+[^;{]*(?=;)", text)


def functions(include, work):
    gcc(include, "", "-fsyntax-only", "-aux-info", work / "prototypes")
    for found in re.findall(r"/curfew/\S* \*/ extern ([^;]*);", (work / "prototypes").read_text()):
        yield f"function {found}"


def constants(include, work):
    headers = "".join(header.read_text() for header in (include / "curfew").glob("*.h"))
    names = {"".join(found) for found in CONSTANT.findall(headers)}
    prints = "".join(
        f'printf(_Generic({name}, char *: "constant {name} %s\\n", '
        f'default: "constant {name} %ld\\n"), (long)({name}));'
        for name in names
        if not name.startswith("CURFEW_VERSION_")
    )
    gcc(include, f"#include <stdio.h>\nint main(void) {{ {prints} }}", "-o", work / "constants")
    return subprocess.check_output(work / "constants", text=True).splitlines()


def probes(library):
    notes = subprocess.check_output(["readelf", "--notes", library], text=True)
    for name, arguments in re.findall(r"Name: (\w+)\n.*\n\s*Arguments:(.*)", notes):
        sizes = [argument.split("@")[0] for argument in arguments.split()]
        for place, size in enumerate(sizes):
            yield f"probe {name} {place} {size}"


with tempfile.TemporaryDirectory() as folder:
    include, work = Path(sys.argv[1]), Path(folder)
    lines = {*types(include), *functions(include, work), *constants(include, work)}
print("\n".join(sorted({*lines, *probes(sys.argv[2])})))
