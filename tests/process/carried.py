"""carried.py ROOT: however it is compiled, the keeper's code refers to nothing outside its section.

lib/process/keeper/carried.h has the rules.
"""

import platform
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(sys.argv.pop(1))
HARDENED = "-fstack-protector-all -D_FORTIFY_SOURCE=2 -fstack-clash-protection -fPIC -fno-plt"
INSTRUMENTED = "-fsanitize=address,undefined -finstrument-functions -fPIC"
BUILDS = [
    "g++ -O0 -fPIC",
    f"g++ -O2 {HARDENED} -ftrivial-auto-var-init=zero",
    "g++ -O3 -fno-pie -ffunction-sections",
    "g++ -Os -fsanitize=thread -fPIC",
    f"g++ -O1 {INSTRUMENTED}",
    "clang++ -O0 -fPIC",
    f"clang++ -O2 {HARDENED}",
    f"clang++ -O1 {INSTRUMENTED} -fsanitize=fuzzer-no-link",
]
if platform.machine() == "x86_64":
    BUILDS += [f"aarch64-linux-gnu-g++ {flags}" for flags in ("-O0 -fPIC", f"-O2 {HARDENED}")]


def outside_references(build, extra=""):
    """The symbols and sections, other than its own, that the section refers to."""
    sources = sorted((ROOT / "lib/process/keeper").glob("*.cpp"))
    text = "".join(f'#include "{source}"\n' for source in sources) + extra
    flags = f"-std=c++20 -fno-exceptions -fvisibility=hidden -I{ROOT}/lib -xc++ -c -".split()
    with tempfile.NamedTemporaryFile() as made:
        subprocess.run([*build.split(), *flags, "-o", made.name], input=text.encode(), check=True)
        listing = subprocess.check_output(["readelf", "-WSsr", made.name], text=True)
    own = re.search(r"\[ *(\d+)\] curfew_keeper ", listing)[1]
    inside = set(re.findall(rf"^ *\d+: .* {own} (\S+)$", listing, re.MULTILINE))
    table = re.search(r"'\.relacurfew_keeper'.*?\n\n", listing + "\n", re.DOTALL)
    used = re.findall(r" R_\w+ +\w+ (\S+)", table[0] if table else "")
    return set(used) - inside


class Carried(unittest.TestCase):
    def test_nothing_outside_is_referred_to(self):
        for build in BUILDS:
            with self.subTest(build):
                if not shutil.which(build.split()[0]):
                    self.skipTest("that compiler isn't installed")
                self.assertEqual(outside_references(build), set())

    def test_a_literal_or_a_call_to_libc_would_be_noticed(self):
        planted = 'CURFEW_CARRIED long planted() { return write(1, "text", 4); }'
        self.assertEqual(len(outside_references(BUILDS[0], planted)), 2)


unittest.main()
