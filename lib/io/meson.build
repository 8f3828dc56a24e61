lib_sources += files(
  'api.cpp',
  'connection.cpp',
  'dial.cpp',
  'file_kind.cpp',
  'file_transfer.cpp',
  'resolver.cpp',
  'socket_transfer.cpp',
  'transfer.cpp',
  'waiter.cpp',
)
