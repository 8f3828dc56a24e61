bench_support = static_library('bench-support', 'support/targets.cpp',
  dependencies: google_benchmark)
bench_dep = declare_dependency(
  include_directories: include_directories('.'),
  link_with: bench_support,
  dependencies: [libcurfew_shared_dep, google_benchmark, threads],
)

# Each folder registers benchmark('NAME', ..., timeout: 0), which `tools/bench NAME` runs.
subdir('scopes')
subdir('tokens')
subdir('io')
subdir('timers')
subdir('process')
subdir('preload')
subdir('telemetry')
subdir('policy')
subdir('virtual')
subdir('warp')
subdir('bindings')
subdir('python')
