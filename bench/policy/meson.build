# The same source twice, under two names: plain, and compiled for auto-check.
loops = []
foreach name, args : {'plain': [], 'checked': autocheck_args}
  loops += static_library('loops-' + name, 'loops.c', c_args: args + ['-DLOOPS=' + name + '_loops'])
endforeach

benchmark('policy', executable('bench-policy', 'main.cpp', 'cost.cpp', 'hedging.cpp',
  link_with: loops,
  dependencies: [bench_dep, libcurfew_autocheck_dep.partial_dependency(link_args: true, links: true)],
), timeout: 0)
