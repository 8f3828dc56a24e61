kernel_sources = files(
  'backend.cpp', 'fd.cpp', 'fork.cpp', 'pages.cpp', 'random.cpp', 'thread.cpp', 'timerfd.cpp',
)
lib_sources += kernel_sources + files(liburing.found() ? 'ring.cpp' : 'ring_absent.cpp')
