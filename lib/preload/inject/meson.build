# hooks/ replaces libc's functions, and calls/ makes each call so that it can be ended. Two things
# end one: limits/ enforces the rules of `curfew inject`, and scopes/ obeys the thread's scope.
inject_socket_sources = files('socket.cpp')
inject_sources = inject_socket_sources + files(
  'config.cpp', 'events.cpp', 'log.cpp',
  'calls/attempt.cpp', 'calls/look_up.cpp', 'calls/poll.cpp', 'calls/resolver.cpp',
  'calls/signals.cpp', 'calls/transfer.cpp', 'calls/wait.cpp',
  'hooks/addrinfo.cpp', 'hooks/connect.cpp', 'hooks/descriptors.cpp', 'hooks/epoll.cpp',
  'hooks/hostent.cpp', 'hooks/poll.cpp', 'hooks/rlimit.cpp', 'hooks/select.cpp', 'hooks/signal.cpp',
  'hooks/sleep.cpp', 'hooks/stdio.cpp', 'hooks/thread.cpp', 'hooks/transfer.cpp',
  'limits/adoption.cpp', 'limits/connection.cpp', 'limits/descriptors.cpp', 'limits/dialogue.cpp',
  'limits/expiry.cpp', 'limits/faults.cpp', 'limits/linger.cpp', 'limits/names.cpp',
  'limits/observation.cpp', 'limits/schedule.cpp',
  'scopes/origin.cpp', 'scopes/refusal.cpp', 'scopes/scope.cpp',
  '../../kernel/callers.cpp', '../../kernel/thread.cpp',
)
