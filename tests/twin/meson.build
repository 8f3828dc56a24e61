twin = executable('test-twin',
  'calls.c', 'connections.c', 'differences.c', 'kinds.c', 'main.c', 'reading.c', 'stage.c', 'writing.c',
  dependencies: test_support_dep, override_options: ['unity=off'],
)
foreach mode : ['timerfd'] + (liburing.found() ? ['uring'] : [])
  test('twin (@0@)'.format(mode), with_backend,
    args: [mode, twin, files('../../docs/library/io.md')], suite: mode, timeout: 900, priority: 4)
endforeach

# `filters` tells the shim that it has a watcher to stand aside for. A sanitized shim can't be
# preloaded.
if preload and not sanitized
  test('twin (shim)', twin, args: files('../../docs/library/io.md'), depends: preload_shim,
    env: {
      'LD_PRELOAD': preload_shim.full_path(),
      'CURFEW_INJECT': 'filters=99 connect=1h dns=1h read=1h write=1h reply=1h total=1h min-rate=1B/1h',
    },
    suite: 'preload', timeout: 900, priority: 4)
endif
