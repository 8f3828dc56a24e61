bench_tokens = executable('bench-tokens', 'main.cpp', 'cost.cpp', 'growth.cpp', 'peers.cpp',
  'nsync_notes.c',
  dependencies: [bench_dep, cxx.find_library('nsync')],
)

# The script builds the Rust and Go peers, which the benchmark runs between its own rows.
benchmark('tokens', find_program('../bindings/run'),
  args: ['tokens', meson.project_build_root()], depends: bench_tokens, timeout: 0)
