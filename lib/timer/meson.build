lib_sources += files(
  'api.cpp',
  'free_slots.cpp',
  'loop.cpp',
  'loop_stepping.cpp',
  'loops.cpp',
  'observer_host.cpp',
  'slot.cpp',
  'stock.cpp',
  'timer.cpp',
)
