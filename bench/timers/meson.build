# libev exports functions under libevent's names, so libevent must come first.
timer_peers = [
  dependency('libevent_core'),
  dependency('libevent_pthreads'),
  cxx.find_library('ev'),
  dependency('libuv'),
]
benchmark('timers', executable('bench-timers',
  'main.cpp', 'asio.cpp', 'curfew.cpp', 'ev.cpp', 'event.cpp', 'lateness.cpp', 'uv.cpp',
  dependencies: [bench_dep] + timer_peers,
  override_options: 'unity=off', # each file has a class of the same name
), timeout: 0)

benchmark('mutex', executable('bench-mutex', 'mutex.cpp', dependencies: bench_dep), timeout: 0)
