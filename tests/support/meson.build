test_include = include_directories('..')
test_support = static_library('test-support',
  'duel.c', 'isolation.c', 'network.c', 'peers.c', 'refuse.c', 'resources.c', 'threads.c',
  include_directories: [test_include, public_include],
  dependencies: [cmocka, threads],
  override_options: 'unity=off', # some programs don't link the library that duel.c needs
)
# For a test that links the static library instead.
test_support_only_dep = declare_dependency(
  include_directories: [test_include, public_include],
  link_with: test_support,
  dependencies: [cmocka, threads],
)
test_support_dep = declare_dependency(dependencies: [test_support_only_dep, libcurfew_shared_dep])

with_backend = executable('with-backend', 'with_backend.c', 'refuse.c',
  include_directories: test_include)

backend_modes = ['timerfd']
if liburing.found()
  backend_modes += ['uring']
  if not sanitized
    backend_modes += ['auto', 'EPERM', 'ENOSYS', 'ENOMEM']
  endif
endif
