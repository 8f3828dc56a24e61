if not warp_enabled
  subdir_done()
endif

curfew_warp = executable('curfew-warp',
  'control.cpp', 'diagnostics.cpp', 'disk.cpp', 'driver.cpp', 'ending.cpp', 'given_time.cpp',
  'open_files.cpp', 'clock_log.cpp', 'main.cpp', 'network.cpp', 'options.cpp', 'output.cpp',
  'privileges.cpp', 'proc.cpp', 'process.cpp', 'reach.cpp', 'recorder.cpp', 'requests.cpp',
  'thread.cpp', 'tree.cpp', 'waiters.cpp', 'watch.cpp',
  '../../../lib/kernel/pidfd.cpp', warp_region_sources, duration_text_sources, instant_text_sources,
  cpp_args: lean_cpp_args + ['-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version())],
  dependencies: launch_dep,
  link_language: 'c',
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-warp.1')
