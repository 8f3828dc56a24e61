if sanitized or not glibc
  subdir_done() # sanitizers don't follow swapcontext, and musl has none
endif

library_dir = meson.project_source_root() / 'lib'
planted = custom_target('planted',
  command: [find_program('python3'), files('plant_faults.py'), library_dir, '@OUTPUT@'],
  output: 'planted.h',
  depend_files: files(
    '../../lib/core/anchor.h',
    '../../lib/core/announce.h',
    '../../lib/core/family.h',
    '../../lib/core/handle.h',
    '../../lib/core/node.h',
    '../../lib/core/parker.h',
    '../../lib/core/scope.h',
    '../../lib/timer/slot.h',
  ),
)

modelled_sources = kernel_sources + core_sources + timer_sources + files(
  '../../lib/kernel/ring_absent.cpp',
  '../../lib/sync/waker.cpp',
)

# The library's own sources, compiled against the seam and the copies that have the switches.
test('model', executable('test-model',
  'graph_scenarios.cpp', 'scenarios.cpp', 'scheduler.cpp', 'trace.cpp', 'world.cpp',
  planted, modelled_sources,
  include_directories: [include_directories('seam'), internal_include],
  cpp_args: [
    '-Dclock_gettime=model_clock',
    '-Dpthread_self=model_thread_id',
    '-DCURFEW_BUILD_VERSION=""',
    '-fno-exceptions',
    '-ftls-model=initial-exec',
  ],
  link_args: '-Wl,-z,now',
  dependencies: threads,
  override_options: ['optimization=0', 'debug=false'],
), suite: 'untimed', timeout: 600, priority: 5)
