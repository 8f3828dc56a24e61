#!/usr/bin/env python3
"""Writes libcurfew-sys/src/declarations from the C headers, as clang reads them.

With --check it changes nothing, prints how the two differ, and exits 1 if they do.
"""

import argparse
import difflib
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

Node = dict[str, Any]

HERE = Path(__file__).resolve().parent
NOTICE = "// Written by bindings/rust/declarations.py from {}. Don't edit.\n\n"
HEADER_ONLY = {"curl.h"}
NOT_VALUES = {
    "CURFEW_API",
    "CURFEW_INLINE",
    "CURFEW_HERE",
    "CURFEW_BEGIN_DECLS",
    "CURFEW_END_DECLS",
}
KEYWORDS = {"fn", "in", "loop", "move", "ref", "type", "yield"}
SCALARS = {
    "char": "libc::c_char",
    "double": "f64",
    "int": "libc::c_int",
    "int32_t": "i32",
    "int64_t": "i64",
    "nfds_t": "libc::nfds_t",
    "size_t": "usize",
    "socklen_t": "libc::socklen_t",
    "ssize_t": "isize",
    "uint32_t": "u32",
    "uint64_t": "u64",
    "void": "libc::c_void",
}
PRINT_VALUE = r"""
#include <stdio.h>
static void text(const char *value) { printf("&core::ffi::CStr = c\"%s\"\n", value); }
static void plain(int value) { printf("libc::c_int = %d\n", value); }
static void wide(int64_t value) { printf("i64 = %lld\n", (long long)value); }
static void length(size_t value) { printf("usize = %zu\n", value); }
#define PRINT(v) _Generic(v, char *: text, int: plain, int64_t: wide, size_t: length)(v);
"""


def run(command: list[str], text: str = "") -> str:
    try:
        done = subprocess.run(command, input=text, text=True, stdout=subprocess.PIPE, check=True)
    except FileNotFoundError:
        sys.exit(f"declarations.py: {command[0]} is missing: install it")
    return done.stdout


def identifier(name: str) -> str:
    return f"r#{name}" if name in KEYWORDS else name


def returning(c_type: str) -> str:
    return "" if c_type.strip() == "void" else f" -> {rust_type(c_type)}"


def rust_type(c_type: str) -> str:
    c_type = c_type.strip()
    if match := re.fullmatch(r"([^()]+)\(\*\)\(([^()]*)\)", c_type):
        parameters = ", ".join(rust_type(each) for each in match[2].split(",") if each != "void")
        return f'Option<unsafe extern "C" fn({parameters}){returning(match[1])}>'
    if match := re.fullmatch(r"(.+)\[(\d+)\]", c_type):
        return f"[{rust_type(match[1])}; {match[2]}]"
    if match := re.fullmatch(r"(.+?) ?\*(const)?", c_type):
        target = match[1]
        constant = target.endswith("const") if "*" in target else target.startswith("const ")
        return f"*{'const' if constant else 'mut'} {rust_type(target)}"
    c_type = c_type.removeprefix("const ")
    if c_type.startswith("curfew_"):
        return f"crate::{c_type}"
    if c_type.startswith("struct "):
        return f"libc::{c_type.removeprefix('struct ')}"
    if c_type not in SCALARS:
        sys.exit(f"declarations.py: no Rust type is known for '{c_type}': add it to SCALARS")
    return SCALARS[c_type]


def children(node: Node, kind: str) -> list[Node]:
    return [child for child in node.get("inner", []) if child["kind"] == kind]


def typed(node: Node) -> str:
    return f"{identifier(node.get('name', '_'))}: {rust_type(node['type']['qualType'])}"


def typedef(node: Node, previous: Node) -> str:
    name, c_type = node["name"], node["type"]["qualType"]
    if not c_type.startswith("struct ") or "(*)" in c_type:
        return f"pub type {name} = {rust_type(c_type)};"
    if not previous.get("completeDefinition"):
        return f"#[repr(C)] pub struct {name} {{ _opaque: [*mut u8; 0] }}"
    fields = children(previous, "FieldDecl")
    if len(fields) != len(previous["inner"]) or any("inner" in field for field in fields):
        sys.exit(f"declarations.py: {name} has an attribute, a bit-field or a nested type")
    body = ", ".join(f"pub {typed(field)}" for field in fields)
    return f"#[repr(C)] #[derive(Clone, Copy)] pub struct {name} {{ {body} }}"


def function(node: Node) -> str:
    parameters = ", ".join(typed(each) for each in children(node, "ParmVarDecl"))
    result = returning(node["type"]["qualType"].partition("(")[0])
    return f"pub fn {node['name']}({parameters}){result};"


def constants(clang: list[str], source: str, names: list[str]) -> dict[str, str]:
    """The type and value of each constant, from a C program that prints them."""
    prints = "".join(f"PRINT({name})" for name in names)
    with tempfile.TemporaryDirectory() as folder:
        run([*clang, "-o", f"{folder}/print"], f"{source}{PRINT_VALUE}int main(void) {{{prints}}}")
        return dict(zip(names, run([f"{folder}/print"]).splitlines()))


def translate(include: Path) -> dict[str, str]:
    """The text of each Rust file, by its name."""
    headers = [path for path in sorted(include.glob("curfew/*.h")) if path.name not in HEADER_ONLY]
    source = "".join(f"#include <curfew/{path.name}>\n" for path in headers)
    clang = ["clang", "-x", "c", "-D_GNU_SOURCE", f"-I{include}", "-"]
    nodes = json.loads(run([*clang, "-fsyntax-only", "-Xclang", "-ast-dump=json"], source))["inner"]

    # Where a name is declared is found in the text: the dump names a file only when it changes.
    code = {path: re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.S) for path in headers}

    def home(declaration: str) -> Path:
        return next(path for path in headers if re.search(declaration, code[path]))

    names: dict[Path, list[str]] = {path: [] for path in headers}
    types: dict[Path, list[str]] = {path: [] for path in headers}
    functions: dict[Path, list[str]] = {path: [] for path in headers}
    for path in headers:
        macros = re.findall(r"^#define (CURFEW_\w*[^\W_]) ", code[path], flags=re.M)
        names[path] += [name for name in macros if name not in NOT_VALUES]
    for previous, node in zip(nodes, nodes[1:]):
        name = node.get("name", "")
        for member in children(node, "EnumConstantDecl"):
            if member["name"].startswith("CURFEW_"):
                names[home(rf"[{{,]\s*{member['name']}\s*[=,}}]")].append(member["name"])
        if name.startswith("curfew_") and node["kind"] == "TypedefDecl":
            types[home(rf"\b{name};|\(\*{name}\)")].append(typedef(node, previous))
        elif name.startswith("curfew_") and node["kind"] == "FunctionDecl":
            functions[home(rf"CURFEW_(API|INLINE)[\w\s*]+\b{name}\(")].append(function(node))

    values = constants(clang, source, [name for path in headers for name in names[path]])
    files = {"mod.rs": NOTICE.format("include/curfew")}
    for path in headers:
        parts = ["\n".join(f"pub const {name}: {values[name]};" for name in names[path])]
        parts += types[path]
        if functions[path]:
            parts.append('extern "C" {' + "\n".join(functions[path]) + "}")
        if any(parts):
            files[f"{path.stem}.rs"] = NOTICE.format(f"<curfew/{path.name}>") + "\n\n".join(parts)
            files["mod.rs"] += f"mod {path.stem};\npub use {path.stem}::*;\n"
    rustfmt = ["rustfmt", "--edition", "2021", "--config-path", str(HERE)]
    return {name: run(rustfmt, text) for name, text in files.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--include", type=Path, default=HERE / "../../include")
    options = parser.parse_args()
    folder = HERE / "libcurfew-sys/src/declarations"
    wanted = translate(options.include)
    found = {path.name: path.read_text() for path in folder.glob("*.rs")}
    for name in sorted(wanted.keys() | found.keys()):
        if options.check:
            old, new = (texts.get(name, "").splitlines(True) for texts in (found, wanted))
            sys.stdout.writelines(difflib.unified_diff(old, new, name, "the headers"))
        elif name in wanted:
            (folder / name).write_text(wanted[name])
        else:
            (folder / name).unlink()
    if options.check and wanted != found:
        print("libcurfew-sys has drifted from the headers: run bindings/rust/declarations.py")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
