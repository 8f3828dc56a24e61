inih = dependency('inih', required: get_option('preload').disable_auto_if(not preload))
inject_enabled = preload and inih.found()
if not inject_enabled
  subdir_done()
endif

curfew_inject = executable('curfew-inject',
  'main.cpp', 'options.cpp', 'rules_file.cpp', 'run.cpp', 'text_file.cpp',
  link_with: rules_library,
  cpp_args: lean_cpp_args + ['-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version())],
  dependencies: [launch_dep, inih],
  link_language: 'c',
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-inject.1')
