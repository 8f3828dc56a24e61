twin = executable('test-twin',
  'calls.c', 'connections.c', 'differences.c', 'kinds.c', 'main.c', 'reading.c', 'stage.c', 'writing.c',
  dependencies: test_support_dep, override_options: ['unity=off'],
)
foreach mode : ['timerfd'] + (liburing.found() ? ['uring'] : [])
  test('twin (@0@)'.format(mode), with_backend,
    args: [mode, twin, files('../../docs/library/io.md')], suite: mode, timeout: 900, priority: 4)
endforeach
