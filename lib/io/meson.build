lib_sources += files(
  'api.cpp',
  'dial.cpp',
  'resolver.cpp',
  'retry.cpp',
  'socket.cpp',
  'transfer.cpp',
  'turn.cpp',
)
