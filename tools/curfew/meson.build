# A folder for each subcommand. They share output/, inspect/ (looking at other processes) and
# launch/ (starting a program under a shim).
command_include = [internal_include, include_directories('.')]
unwinder_sources = files('inspect/mapped_files.cpp', 'inspect/unwinder.cpp')

# These subcommands are programs of their own, since each needs more than libc or has a shim.
subdir('launch')
subdir('inject')
subdir('trace')
subdir('warp')
subdir('lint')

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
  'output/escape.cpp', 'output/messages.cpp', 'output/signal_names.cpp',
  'run/gnu_duration.cpp', 'run/help.cpp', 'run/inbox.cpp', 'run/options.cpp', 'run/until.cpp',
  'run/verdict.cpp',
  include_directories: command_include,
  cpp_args: command_args,
  gnu_symbol_visibility: 'hidden',
)

inspection = static_library('inspection',
  'inspect/blocked_call.cpp', 'inspect/dump.cpp', 'inspect/layouts.cpp', 'inspect/open_file.cpp',
  'inspect/open_scopes.cpp', 'inspect/process_list.cpp', 'inspect/scope_text.cpp',
  'inspect/threads.cpp',
  include_directories: command_include,
  cpp_args: command_args,
  gnu_symbol_visibility: 'hidden',
)
subdir('scopes')

# Loading liburing would slow every start, and only `curfew doctor` calls it.
static_liburing = []
if liburing.found()
  static_liburing = cc.find_library('uring', static: true, required: false)
endif

command_settings = {
  'include_directories': command_include,
  'cpp_args': command_args,
  'gnu_symbol_visibility': 'hidden',
  'link_with': [inspection, command_parts, libcurfew.get_static_lib()],
  'dependencies': static_liburing,
  'link_args': ['-Wl,-O1', '-Wl,--gc-sections'],
  'link_language': 'c',
  'install': true,
}

curfew_command = executable('curfew',
  'main.cpp', 'external.cpp',
  'doctor/doctor.cpp',
  'doctor/watcher.cpp', 'inject/watcher/access.cpp', 'inject/watcher/proc.cpp',
  'run/attempt.cpp', 'run/bound.cpp', 'run/group_signals.cpp', 'run/hook.cpp', 'run/idle.cpp',
  'run/own_group.cpp', 'run/relay.cpp', 'run/report.cpp', 'run/retries.cpp', 'run/run.cpp',
  'run/terminal.cpp', 'run/tree_job.cpp',
  kwargs: command_settings,
)
timeout_command = executable('curfew-timeout', 'timeout/main.cpp', kwargs: command_settings)

install_man('curfew.1', 'doctor/curfew-doctor.1', 'run/curfew-run.1', 'timeout/curfew-timeout.1')

completions_dir = get_option('datadir') / 'bash-completion' / 'completions'
foreach name : ['curfew', 'curfew-timeout']
  install_data('completion.bash', rename: name, install_dir: completions_dir)
endforeach
