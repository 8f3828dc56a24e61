installed_env = {
  'BUILD_DIR': meson.project_build_root(),
  'BINDIR': get_option('prefix') / get_option('bindir'),
}
consumer = find_program('consumer.sh')
test('C++ consumer', consumer, env: installed_env, timeout: 600, priority: 5,
  args: ['tests', sanitized ? ['-fsanitize=' + get_option('b_sanitize')] : []])
if not sanitized
  test('C++ compilers', consumer, args: 'compilers', env: installed_env, suite: 'untimed',
    timeout: 600)
  test('example ctypes', consumer, args: 'ctypes', env: installed_env, timeout: 120)
endif

# consumer.sh compiles these. This target gives editors and clang-tidy their flags.
executable('test-cpp', 'scopes.cpp', 'system.cpp', 'policies.cpp', 'answers.cpp',
  'subprocess_results.cpp',
  dependencies: [libcurfew_shared_dep, threads], build_by_default: false)
