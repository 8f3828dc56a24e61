benchmark('scopes', executable('bench-scopes', 'main.cpp', 'cost.cpp', 'interrupt.cpp', 'lateness.cpp',
  'nsync_note.c',
  dependencies: [bench_dep, cxx.find_library('nsync')],
), timeout: 0)
