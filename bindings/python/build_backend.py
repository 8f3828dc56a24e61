"""Builds the wheel and the sdist (PEP 517) with nothing but a C and a C++ compiler.

The library is compiled into the extension module, without io_uring, so a wheel needs only libc.
CC, CXX, CFLAGS, CXXFLAGS and LDFLAGS are obeyed.
"""

import base64
import hashlib
import io
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
LIB = ROOT / "lib"
MANUAL = ROOT / "docs/languages/python.md"
WITHOUT_PROBES = LIB / "telemetry/without_probes"
LEFT_OUT = [LIB / "preload", LIB / "policy/autocheck", LIB / "kernel/ring.cpp"]
VERSION = re.findall(r"^  version: '(.*)',", (ROOT / "meson.build").read_text("utf-8"), re.M)[0]
RELEASE = f"libcurfew-{VERSION}"

SHARED_FLAGS = [
    *"-O2 -fPIC -fno-plt -fvisibility=hidden -ffunction-sections -fdata-sections".split(),
    "-ftls-model=initial-exec",
    "-D_GNU_SOURCE",
    f"-I{ROOT / 'include'}",
]
LIBRARY_FLAGS = [*SHARED_FLAGS, f"-I{LIB}", "-w"]
LEAN_CPP_FLAGS = [
    *"-std=c++20 -fno-exceptions -fno-rtti -fno-threadsafe-statics -U_GLIBCXX_ASSERTIONS".split(),
    f'-DCURFEW_BUILD_VERSION="{VERSION}"',
    *("-include", str(LIB / "kernel/no_runtime.h")),
    *("-idirafter", str(WITHOUT_PROBES)),  # a real <sys/sdt.h> wins
]

Settings = dict[str, object] | None


def files_in(folder: Path, pattern: str = "*") -> list[Path]:
    return sorted(
        path
        for path in folder.rglob(pattern)
        if path.is_file()
        and "__pycache__" not in path.parts
        and not any(path.is_relative_to(part) for part in LEFT_OUT)
    )


def call_compiler(variable: str, default: str, flags_variable: str, *words: str | Path) -> None:
    compiler = shlex.split(os.environ.get(variable) or default)
    flags = shlex.split(os.environ.get(flags_variable, ""))
    try:
        subprocess.run([*compiler, *words, *flags], check=True)
    except FileNotFoundError:
        sys.exit(f"libcurfew: can't find {compiler[0]}: install g++ 12 or later, or set {variable}")


def compile_library(work: Path) -> list[Path]:
    """As one file, the standard headers are read once, which takes a fraction of the time."""
    for suffix in ("cpp", "c"):
        lines = [f'#include "{path.relative_to(LIB)}"\n' for path in files_in(LIB, f"*.{suffix}")]
        (work / f"joined.{suffix}").write_text("".join(lines))
    cpp, c = work / "cpp.o", work / "c.o"
    flags = [*LIBRARY_FLAGS, "-c", "-o"]
    call_compiler("CXX", "c++", "CXXFLAGS", *LEAN_CPP_FLAGS, *flags, cpp, work / "joined.cpp")
    call_compiler("CC", "cc", "CFLAGS", "-std=c11", *flags, c, work / "joined.c")
    return [cpp, c]


def link_module(library: list[Path], module: Path) -> None:
    headers = sysconfig.get_path("include")
    objects = [library[0].with_name(f"{path.stem}.o") for path in files_in(HERE / "native", "*.c")]
    for made in objects:
        flags = ["-std=c11", *SHARED_FLAGS, f"-I{headers}", "-c"]
        call_compiler("CC", "cc", "CFLAGS", *flags, HERE / f"native/{made.stem}.c", "-o", made)
    # Threads and thread-exit handlers run this code until the process ends, so it stays mapped.
    linking = ["-shared", "-pthread", "-Wl,--gc-sections,-z,nodelete"]
    exports = f"-Wl,--version-script={HERE / 'native/exports.map'}"
    call_compiler("CC", "cc", "LDFLAGS", *linking, exports, *objects, *library, "-o", module)


def check_interpreter() -> None:
    if sys.platform != "linux" or sys.implementation.name != "cpython":
        sys.exit("libcurfew: this package needs CPython on Linux")
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit("libcurfew: this package needs a Python with the GIL, not a free-threaded one")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit("libcurfew: can't find Python.h: install Python's headers, such as python3-dev")


def metadata() -> bytes:
    fields = [
        "Metadata-Version: 2.1",
        "Name: libcurfew",
        f"Version: {VERSION}",
        "Summary: Timeouts that stop Python loops and blocked calls alike, in any thread",
        "License: MIT",
        "Classifier: Operating System :: POSIX :: Linux",
        "Classifier: Typing :: Typed",
        "Requires-Python: >=3.10",
        "Description-Content-Type: text/markdown",
    ]
    return "\n".join([*fields, "", ""]).encode() + MANUAL.read_bytes()


def record_line(name: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(data)}\n"


def write_wheel(folder: Path, module: Path) -> str:
    tag = "cp310-abi3-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
    about = f"{RELEASE}.dist-info"
    wheel = f"Wheel-Version: 1.0\nGenerator: libcurfew\nRoot-Is-Purelib: false\nTag: {tag}\n"
    files = {str(path.relative_to(HERE)): path.read_bytes() for path in files_in(HERE / "curfew")}
    files["curfew/_native.abi3.so"] = module.read_bytes()
    files[f"{about}/LICENSE"] = (ROOT / "LICENSE").read_bytes()
    files[f"{about}/METADATA"] = metadata()
    files[f"{about}/WHEEL"] = wheel.encode()
    record = "".join(record_line(name, data) for name, data in files.items())
    files[f"{about}/RECORD"] = f"{record}{about}/RECORD,,\n".encode()
    path = folder / f"{RELEASE}-{tag}.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return path.name


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    check_interpreter()
    with tempfile.TemporaryDirectory() as work:
        module = Path(work, "module.so")
        link_module(compile_library(Path(work)), module)
        return write_wheel(Path(wheel_directory), module)


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    paths = [ROOT / "pyproject.toml", ROOT / "meson.build", ROOT / "LICENSE", MANUAL]
    for folder in (HERE, ROOT / "include", LIB):
        paths += files_in(folder)
    files = {str(path.relative_to(ROOT)): path.read_bytes() for path in paths}
    files["PKG-INFO"] = metadata()
    sdist = Path(sdist_directory, f"{RELEASE}.tar.gz")
    with tarfile.open(sdist, "w:gz") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(f"{RELEASE}/{name}")
            entry.size = len(data)
            entry.mtime = int(MANUAL.stat().st_mtime)
            archive.addfile(entry, io.BytesIO(data))
    return sdist.name
