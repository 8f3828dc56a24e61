if not sanitized
  # These are whole builds, so they start first.
  test('install', find_program('check.sh'), args: meson.project_source_root(),
    suite: 'untimed', timeout: 1200, priority: 20)
  test('packages', find_program('package.sh'), args: meson.project_source_root(),
    suite: 'untimed', timeout: 1800, priority: 20)
  # Built here only so that the compiler's warnings and the linter cover them.
  foreach name : ['app', 'plugin_host']
    executable(name, name + '.c', dependencies: [libcurfew_shared_dep, threads])
  endforeach
endif
