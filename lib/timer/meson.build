lib_sources += files(
  'api.cpp',
  'loop.cpp',
  'loops.cpp',
  'observer_host.cpp',
  'slot.cpp',
  'timer.cpp',
)
