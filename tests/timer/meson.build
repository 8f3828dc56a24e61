suites += {'timer': files('timer.c')}

# These never wait on a ring, so one mode is enough.
test('loop', executable('test-loop', 'loop.c', dependencies: test_support_dep))
test('wheel', executable('test-wheel', 'wheel.cpp',
  include_directories: internal_include,
  dependencies: cmocka,
), timeout: 180)
if not sanitized
  test('timer-capacity', executable('test-timer-capacity', 'capacity.c',
    dependencies: test_support_dep), timeout: 180)
endif
