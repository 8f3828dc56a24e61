timer_sources = files(
  'api.cpp',
  'free_slots.cpp',
  'loop.cpp',
  'loop_stepping.cpp',
  'loop_thread.cpp',
  'loops.cpp',
  'observer_host.cpp',
  'slot.cpp',
  'thread_slots.cpp',
  'timer.cpp',
)
lib_sources += timer_sources
