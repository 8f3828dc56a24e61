warp_enabled = preload and host_machine.cpu_family() in ['x86_64', 'aarch64']
if not warp_enabled
  subdir_done()
endif

# What the launcher shares with the shim.
warp_region_sources = files('connections.cpp', 'region.cpp', 'slot.cpp')

warp_exports = meson.current_source_dir() / 'exports.map'

# The shim goes into programs that have no sanitizer's run time, so it is never instrumented.
warp_shim = shared_library('curfew-warp',
  'environment.cpp', 'note_writer.cpp', 'shim.cpp', 'signal_timers.cpp', 'socket.cpp', 'stamps.cpp',
  'strict.cpp', 'timeline.cpp', 'timerfd.cpp', 'timers.cpp', 'traffic.cpp', 'wait.cpp', 'wall.cpp',
  'warning.cpp', '../hook/program.cpp',
  'hooks/clock.cpp', 'hooks/exec.cpp', 'hooks/files.cpp', 'hooks/poll.cpp', 'hooks/shell.cpp',
  'hooks/sleep.cpp', 'hooks/socket.cpp', 'hooks/sync.cpp', 'hooks/syscall.cpp',
  'hooks/syscall_io.cpp', 'hooks/terminal.cpp', 'hooks/timer.cpp', 'hooks/wakes.cpp',
  'hooks/walks.cpp', 'hooks/wall.cpp',
  warp_region_sources, hook_sources, preload_text_sources,
  include_directories: internal_include,
  # libc's headers promise that pointers aren't null where the kernel accepts one that is.
  cpp_args: hook_cpp_args + ['-fno-sanitize=all', '-fno-delete-null-pointer-checks'],
  override_options: hook_options,
  cpp_pch: '../../kernel/pch/standard.h',
  dependencies: hook_deps,
  gnu_symbol_visibility: 'inlineshidden',
  link_language: 'c',
  link_args: hook_link_args + ['-fno-sanitize=all', '-Wl,--version-script=' + warp_exports],
  link_depends: warp_exports,
  install: true,
)
