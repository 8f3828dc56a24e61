# A cross-build may have no libraries for its target but libc, and still gets the shims.
inih = dependency('inih',
  required: meson.is_cross_build() ? false : get_option('preload').disable_auto_if(not preload))
inject_enabled = preload and inih.found()
if not inject_enabled
  if preload
    warning('`curfew inject` is left out: it needs inih')
  endif
  subdir_done()
endif

rules_file_dep = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: inih,
  link_with: [
    static_library('curfew-rules-file', 'rules_file.cpp', 'text_file.cpp',
      include_directories: internal_include,
      cpp_args: lean_cpp_args,
      dependencies: inih,
    ),
    rules_library,
  ],
)

curfew_inject = executable('curfew-inject',
  'detach.cpp', 'log.cpp', 'main.cpp', 'options.cpp', 'reach.cpp', 'run.cpp', 'streams.cpp',
  'supervise.cpp',
  'watcher/access.cpp', 'watcher/clocks.cpp', 'watcher/host_names.cpp', 'watcher/open_files.cpp',
  'watcher/proc.cpp', 'watcher/processes.cpp', 'watcher/question.cpp', 'watcher/tcp_state.cpp',
  'watcher/mark.cpp', 'watcher/watcher.cpp',
  inject_socket_sources, '../../../lib/kernel/pidfd.cpp', '../../../lib/kernel/thread.cpp',
  cpp_args: lean_cpp_args + ['-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version())],
  dependencies: [rules_file_dep, launch_dep, threads, cc.find_library('dl', required: false)],
  link_language: 'c',
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-inject.1')
