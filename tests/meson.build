subdir('support')

# They lay a program out in other ways than GNU ld does.
other_linkers = []
foreach linker : sanitized or meson.is_cross_build() ? [] : ['lld', 'mold']
  other_linkers += cc.has_link_argument('-fuse-ld=' + linker) ? [linker] : []
endforeach

# A folder adds to suites, as name: sources. Each becomes a cmocka program that goes through the
# shared library, and is run in every one of backend_modes.
suites = {}
# A test that never waits for real time goes in the Meson suite 'untimed', and isn't run again by
# tools/dev/soak or under the seccomp filter.
subdir('time')
subdir('core')
subdir('timer')
subdir('io')
subdir('twin')
subdir('sync')
subdir('process')
subdir('command')
subdir('preload')
subdir('interrupt')
subdir('telemetry')
subdir('propagation')
subdir('trace')
subdir('policy')
subdir('virtual')
subdir('warp')
subdir('cpp')
subdir('lint')
subdir('bindings')
subdir('python')
subdir('model')
subdir('stress')
subdir('fuzz')
subdir('abi')
subdir('install')
subdir('manual')

foreach name, sources : suites
  program = executable('test-' + name, sources, dependencies: test_support_dep)
  foreach mode : backend_modes
    test('@0@ (@1@)'.format(name, mode), with_backend,
      args: [mode, program], suite: mode, timeout: 180)
  endforeach
endforeach

# Every test that hasn't chosen a mode of its own, as a container would run it.
add_test_setup('seccomp',
  exe_wrapper: [with_backend.full_path(), 'EPERM'],
  exclude_suites: ['untimed'] + backend_modes)
