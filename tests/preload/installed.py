"""An installed copy that has been moved: the launcher, and the three ways to link the shim."""

import os
import shlex
import shutil
import tempfile
import unittest
from pathlib import Path

from harness import CLEAN, Case, run

# It calls no hooked function itself, so nothing but the link flags keeps the shim in.
PROGRAM = """
#include <curfew/curfew.h>
#include <stdio.h>
int main(void) {
  FILE *quiet = fdopen(0, "r");
  curfew_token scope = curfew_enter(CURFEW_MS(20), NULL);
  fgetc(quiet);
  printf("%d\\n", curfew_leave(scope, NULL));
  return 0;
}
"""
MESON = """
project('user', 'c')
executable('user', 'user.c', dependencies: dependency('libcurfew-ambient'))
"""
CMAKE = """
cmake_minimum_required(VERSION 3.13)
project(user C)
find_package(libcurfew REQUIRED)
add_executable(user user.c)
target_link_libraries(user libcurfew::ambient)
target_link_options(user PRIVATE -Wl,--as-needed)
"""


class Installed(Case):
    @classmethod
    def setUpClass(cls):
        cls.root = Path(tempfile.mkdtemp())
        cls.addClassCleanup(shutil.rmtree, cls.root)
        # Run as root, ccache would create the HOME that other tests take to be missing.
        cls.tools = {"PATH": f"{os.environ['PATH']}:{CLEAN['PATH']}", "CCACHE_DISABLE": "1"}
        install = ["meson", "install", "--no-rebuild", "--destdir", cls.root]
        done = run(*install, "-C", os.environ["TEST_BUILD"], env=cls.tools)
        assert done.returncode == 0, done.stdout + done.stderr
        cls.libraries = next(cls.root.rglob("libcurfew-preload.so")).parent

    def build(self, files, *commands):
        folder = self.folder()
        for name, text in {"user.c": PROGRAM, **files}.items():
            (folder / name).write_text(text)
        # As if the staging folder had been the prefix.
        for path in (self.libraries / "pkgconfig").glob("*.pc"):
            (folder / path.name).write_text(
                path.read_text().replace("prefix=", f"prefix={self.root}", 1)
            )
        env = {**self.tools, "PKG_CONFIG_PATH": str(folder), "LD_LIBRARY_PATH": str(self.libraries)}
        for command in [*commands, "mkfifo silence && timeout 20 build/user <>silence"]:
            result = run("sh", "-c", command, cwd=folder, env=env)
            self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        self.assertEqual(result.stdout, "-110\n")

    def test_pkg_config(self):
        flags = "$(pkg-config --cflags --libs libcurfew-ambient)"
        self.build({}, f"mkdir build && cc -Wl,--as-needed user.c -o build/user {flags}")

    def test_meson(self):
        self.build({"meson.build": MESON}, "meson setup build && ninja -C build")

    def test_cmake(self):
        package = shlex.quote(f"-Dlibcurfew_DIR={self.libraries}/cmake/libcurfew")
        self.build({"CMakeLists.txt": CMAKE}, f"cmake -B build {package} && cmake --build build")

    def test_the_launcher_finds_its_shim_even_in_a_path_with_a_space(self):
        for name in ("moved", "with space"):
            moved = shutil.copytree(self.root, self.folder() / name, symlinks=True)
            result = run(next(moved.rglob("curfew-inject")), "cat", "/proc/self/maps")
            self.assertRegex(result.stdout, f"/{name}/.*libcurfew-preload.so")
            self.assertEqual(result.stderr, "")


if __name__ == "__main__":
    unittest.main()
