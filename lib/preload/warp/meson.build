warp_enabled = preload and host_machine.cpu_family() in ['x86_64', 'aarch64']
if not warp_enabled
  subdir_done()
endif

# What the launcher shares with the shim.
warp_region_sources = files('region.cpp', 'slot.cpp')

# The shim goes into programs that have no sanitizer's run time, so it is never instrumented.
warp_shim = shared_library('curfew-warp',
  'environment.cpp', 'shim.cpp', 'signal_timers.cpp', 'socket.cpp', 'timerfd.cpp',
  'timers.cpp', 'wait.cpp', 'warning.cpp',
  'hooks/clock.cpp', 'hooks/exec.cpp', 'hooks/poll.cpp', 'hooks/sleep.cpp', 'hooks/socket.cpp',
  'hooks/sync.cpp', 'hooks/syscall.cpp', 'hooks/terminal.cpp', 'hooks/timer.cpp',
  warp_region_sources, hook_sources, preload_text_sources,
  include_directories: internal_include,
  # libc's headers promise that pointers aren't null where the kernel accepts one that is.
  cpp_args: hook_cpp_args + ['-fno-sanitize=all', '-fno-delete-null-pointer-checks'],
  override_options: hook_options,
  dependencies: hook_deps,
  gnu_symbol_visibility: 'inlineshidden',
  link_language: 'c',
  link_args: hook_link_args + ['-fno-sanitize=all', '-Wl,--version-script=' + shim_exports],
  link_depends: shim_exports,
  install: true,
)
