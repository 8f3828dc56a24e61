if not warp_enabled
  subdir_done()
endif

# These run under the launcher, and wait for hours.
warp_programs = {}
foreach name : ['host', 'sync', 'timers', 'waits']
  program = executable('test-warp-' + name, name + '.c',
    link_with: name == 'host' ? shared_library('warp-early', 'early.c') : [],
    dependencies: [test_support_dep, cc.find_library('rt', required: false)])
  warp_programs += {name: program}
  test('warp ' + name, curfew_warp, args: [program], depends: warp_shim, suite: 'warp', timeout: 120)
endforeach

if not sanitized
  test('warp faults', curfew_warp,
    args: executable('test-warp-faults', 'faults.c', link_with: shim_injector,
      dependencies: [test_support_dep, cc.find_library('rt', required: false)]),
    depends: warp_shim, suite: 'warp', timeout: 300)
endif

warp_python = find_program('python3', required: false)
if not warp_python.found()
  subdir_done()
endif

warp_needs = {
  'TEST_WARP': curfew_warp,
  'TEST_SHIM': warp_shim,
  'TEST_SYNC': warp_programs['sync'],
  'TEST_TIMERS': warp_programs['timers'],
}
warp_scripts = {'launcher': files('launcher.py')}

# The shim is the same in every build, so real programs are tried in one.
if not sanitized
  warp_needs += {
    'TEST_CPP': executable('warp-cpp', 'subjects/waits.cpp', dependencies: threads),
    'TEST_STRICT_CLOCK': executable('warp-strict-clock', 'subjects/strict_clock.c'),
  }
  if command_enabled
    warp_needs += {'TEST_CURFEW': curfew_command}
  endif
  if get_variable('inject_enabled', false)
    warp_needs += {'TEST_INJECT': curfew_inject, 'TEST_INJECT_SHIM': preload_shim}
  endif
  warp_scripts += {'programs': files('programs.py')}
endif

warp_env = {'TEST_MANUAL': meson.project_source_root() / 'tools/warp/curfew-warp.1'}
warp_depends = []
foreach variable, target : warp_needs
  warp_env += {variable: target.full_path()}
  warp_depends += target
endforeach
foreach name, script : warp_scripts
  test('warp ' + name, warp_python, args: ['-B', script, '-v'],
    env: warp_env, depends: warp_depends, suite: 'warp', timeout: 600)
endforeach
