policy_test_dep = declare_dependency(
  link_with: static_library('policy-fixtures', 'fixtures.c', dependencies: test_support_dep),
  dependencies: test_support_dep,
)
legacy_dep = declare_dependency(
  link_with: static_library('legacy', 'legacy.c',
    include_directories: test_include, c_args: autocheck_args),
  dependencies: libcurfew_autocheck_dep.partial_dependency(link_args: true, links: true),
)

policy_tests = ['adaptive', 'auto_check', 'breaker', 'bulkhead', 'call', 'closeable', 'hedged',
  'late_values', 'nursery', 'retry', 'signals', 'spawn', 'strand', 'subprocess', 'threads',
  'two_phase', 'walk_away']
foreach name : policy_tests + (glibc and not sanitized ? ['allocation'] : [])
  program = executable('test-policy-' + name, name + '.c',
    dependencies: [policy_test_dep] + (name == 'auto_check' ? [legacy_dep] : []))
  test('policy ' + name, program, suite: 'policy', timeout: 180,
    env: {'POLICIES_PAGE': meson.project_source_root() / 'docs/library/policies.md'})
  # These depend on how a thread learns of its deadline.
  if name in ['auto_check', 'call']
    test('policy @0@ (timerfd)'.format(name), with_backend,
      args: ['timerfd', program], suite: 'policy', timeout: 180)
  endif
endforeach

test('policy history',
  executable('test-policy-history', 'history.cpp', history_sources,
    include_directories: internal_include, dependencies: cmocka),
  suite: 'policy')

if is_variable('example_quote')
  test('policy example', example_quote, suite: 'policy')
endif
if is_variable('example_fleet') and find_program('redis-server', required: get_option('tests')).found()
  test('policy history in Redis', find_program('fleet.sh'),
    args: example_fleet, suite: 'policy', timeout: 180)
endif
