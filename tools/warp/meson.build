if not warp_enabled
  subdir_done()
endif

curfew_warp = executable('curfew-warp',
  'advance.cpp', 'control.cpp', 'driver.cpp', 'main.cpp', 'network.cpp',
  'options.cpp', 'reach.cpp', 'tree.cpp', 'waiters.cpp',
  warp_region_sources, duration_text_sources, instant_text_sources,
  cpp_args: lean_cpp_args + ['-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version())],
  dependencies: launch_dep,
  link_language: 'c',
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-warp.1')
