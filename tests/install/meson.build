if not sanitized
  # These are whole builds, which would starve the tests that wait in real time.
  test('install', find_program('check.sh'), args: meson.project_source_root(),
    timeout: 1200, is_parallel: false)
  test('packages', find_program('package.sh'), args: meson.project_source_root(),
    timeout: 1800, is_parallel: false)
  # Built here only so that the compiler's warnings and the linter cover them.
  foreach name : ['app', 'plugin_host']
    executable(name, name + '.c', dependencies: [libcurfew_shared_dep, threads])
  endforeach
endif
