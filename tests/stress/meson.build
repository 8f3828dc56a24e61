test('crowds', executable('test-crowds', 'crowds.c', dependencies: test_support_dep), timeout: 600)

if sanitized or not cc.has_link_argument('-Wl,--wrap=free')
  subdir_done() # sanitizers replace the same functions
endif

wrapped = ['syscall', 'mmap', 'malloc', 'calloc', 'realloc', 'aligned_alloc', 'strdup', 'free', 'fork',
  'pthread_create', 'pthread_key_create', 'pthread_setspecific']
if liburing.found()
  wrapped += ['io_uring_queue_init', 'io_uring_register_ring_fd', 'io_uring_submit_and_get_events']
endif
faults = executable('test-faults', 'faults.c', 'injector.c',
  c_args: liburing.found() ? '-DWITH_RINGS' : [],
  link_args: '-Wl,--wrap=' + ',--wrap='.join(wrapped),
  dependencies: [test_support_only_dep, libcurfew_static_dep],
)
foreach mode : ['timerfd'] + (liburing.found() ? ['auto'] : [])
  test('faults (@0@)'.format(mode), with_backend, args: [mode, faults], suite: mode,
    timeout: 600)
endforeach
