inject_sources = files(
  'adoption.cpp', 'attempt.cpp', 'config.cpp', 'connection.cpp', 'descriptors.cpp', 'expiry.cpp',
  'faults.cpp', 'log.cpp', 'look_up.cpp', 'names.cpp', 'observation.cpp', 'origin.cpp',
  'poll.cpp', 'refusal.cpp', 'schedule.cpp', 'scope.cpp', 'signals.cpp', 'socket.cpp',
  'transfer.cpp', 'wait.cpp',
  'hooks/addrinfo.cpp', 'hooks/connect.cpp', 'hooks/descriptors.cpp', 'hooks/epoll.cpp',
  'hooks/hostent.cpp', 'hooks/poll.cpp', 'hooks/select.cpp', 'hooks/signal.cpp', 'hooks/sleep.cpp',
  'hooks/stdio.cpp', 'hooks/thread.cpp', 'hooks/transfer.cpp',
  '../../kernel/callers.cpp', '../../kernel/thread.cpp',
)
