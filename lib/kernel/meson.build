kernel_sources = files(
  'backend.cpp',
  'callers.cpp',
  'fd.cpp',
  'fork.cpp',
  'last_thread.cpp',
  'own_thread.cpp',
  'pages.cpp',
  'random.cpp',
  'signal_timer.cpp',
  'signals.cpp',
  'thread.cpp',
  'timerfd.cpp',
)
lib_sources += kernel_sources + files(liburing.found() ? 'ring.cpp' : 'ring_absent.cpp')
