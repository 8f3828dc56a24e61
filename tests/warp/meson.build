if not warp_enabled
  subdir_done()
endif

# These run under the launcher, and wait for hours.
warp_programs = {}
foreach name : ['crowd', 'disk', 'host', 'stamps', 'sync', 'tcp', 'timers', 'waits', 'wall']
  program = executable('test-warp-' + name, name + '.c',
    link_with: name == 'host' ? shared_library('warp-early', 'early.c') : [],
    dependencies: [test_support_dep, cc.find_library('rt', required: false)])
  warp_programs += {name: program}
  test('warp ' + name, curfew_warp, args: [program], depends: warp_shim, suite: 'warp', timeout: 120)
endforeach

test('warp timeline', executable('test-warp-timeline', 'timeline.cpp',
  '../../tools/curfew/warp/recorder.cpp', '../../lib/preload/warp/timeline.cpp',
  include_directories: command_include,
  cpp_args: cxx.get_supported_arguments('-Wno-tsan'), # of a fence, in a test with one thread
  link_with: preload_base_library,
  dependencies: test_support_dep,
), suite: 'warp', timeout: 120)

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
  'TEST_COARSE': executable('warp-coarse', 'subjects/coarse.c'),
  'TEST_STAMPS': warp_programs['stamps'],
  'TEST_SYNC': warp_programs['sync'],
  'TEST_TIMERS': warp_programs['timers'],
}
warp_scripts = ['dates', 'launcher', 'limits', 'outside']

# The shim is the same in every build, so real programs are tried in one.
if not sanitized
  warp_needs += {
    'TEST_CPP': executable('warp-cpp', 'subjects/waits.cpp', dependencies: threads),
    'TEST_STRICT_CLOCK': executable('warp-strict-clock', 'subjects/strict_clock.c'),
    'TEST_TWIN': executable('warp-twin', 'subjects/twin.c',
      dependencies: cc.find_library('rt', required: false)),
  }
  if command_enabled
    warp_needs += {'TEST_CURFEW': curfew_command}
  endif
  if get_variable('inject_enabled', false)
    warp_needs += {'TEST_INJECT': curfew_inject, 'TEST_INJECT_SHIM': preload_shim}
  endif
  warp_scripts += 'programs'
endif

warp_env = {'TEST_MANUAL': meson.project_source_root() / 'tools/curfew/warp/curfew-warp.1'}
warp_depends = []
foreach variable, target : warp_needs
  warp_env += {variable: target.full_path()}
  warp_depends += target
endforeach
foreach name : warp_scripts
  test('warp ' + name, warp_python, args: ['-B', files(name + '.py'), '-v'],
    env: warp_env, depends: warp_depends, suite: 'warp', timeout: 600)
endforeach
