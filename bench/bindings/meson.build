# Each language's own harness runs these, against an installed copy of this build.
c_loops = shared_library('c-loops', 'c_loops.c', dependencies: libcurfew_shared_dep)
foreach language : ['rust', 'go']
  benchmark(language, find_program('run'),
    args: [language, meson.project_build_root()], depends: c_loops, timeout: 0)
endforeach
