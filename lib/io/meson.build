lib_sources += files(
  'api.cpp',
  'connection.cpp',
  'dial.cpp',
  'file_kind.cpp',
  'file_transfer.cpp',
  'look_up_slot.cpp',
  'resolver.cpp',
  'resolver_settings.cpp',
  'socket_transfer.cpp',
  'transfer.cpp',
  'waiter.cpp',
)
