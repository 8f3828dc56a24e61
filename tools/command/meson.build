command_enabled = get_option('command').disable_auto_if(meson.is_subproject()).allowed()
if not command_enabled
  subdir_done()
endif

command_args = lean_cpp_args + [
  '-fplt',  # a run calls few of the functions that the command links
  '-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version()),
  '-DCURFEW_SUBCOMMANDS_FROM_BINDIR="@0@"'.format(install_ways['bin to subcommands']),
]

command_parts = static_library('command-parts',
  'escape.cpp', 'gnu_duration.cpp', 'help.cpp', 'inbox.cpp', 'messages.cpp', 'options.cpp',
  'signal_names.cpp', 'until.cpp', 'verdict.cpp',
  include_directories: internal_include,
  cpp_args: command_args,
  gnu_symbol_visibility: 'hidden',
)

# Loading liburing would slow every start, and only `curfew doctor` calls it.
static_liburing = []
if liburing.found()
  static_liburing = cc.find_library('uring', static: true, required: false)
endif

command_settings = {
  'include_directories': internal_include,
  'cpp_args': command_args,
  'gnu_symbol_visibility': 'hidden',
  'link_with': [command_parts, libcurfew.get_static_lib()],
  'dependencies': static_liburing,
  'link_args': ['-Wl,-O1', '-Wl,--gc-sections'],
  'link_language': 'c',
  'install': true,
}

curfew_command = executable('curfew',
  'attempt.cpp', 'blocked_call.cpp', 'bound.cpp', 'census.cpp', 'curfew.cpp', 'doctor.cpp',
  'dump.cpp', 'external.cpp', 'hook.cpp', 'idle.cpp', 'open_file.cpp', 'own_group.cpp', 'relay.cpp',
  'report.cpp', 'retries.cpp', 'run.cpp', 'terminal.cpp', 'threads.cpp', 'tree_job.cpp',
  'witness.cpp',
  kwargs: command_settings,
)
timeout_command = executable('curfew-timeout', 'timeout.cpp', kwargs: command_settings)

install_man('man/curfew.1', 'man/curfew-doctor.1', 'man/curfew-run.1', 'man/curfew-timeout.1')

completions_dir = get_option('datadir') / 'bash-completion' / 'completions'
foreach name : ['curfew', 'curfew-timeout']
  install_data('completion.bash', rename: name, install_dir: completions_dir)
endforeach
