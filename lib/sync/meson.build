lib_sources += files(
  'api.cpp',
  'channel.cpp',
  'fiber.cpp',
  'mutex.cpp',
  'select.cpp',
  'semaphore.cpp',
  'waker.cpp',
)
