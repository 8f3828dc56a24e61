if not preload
  subdir_done()
endif

# What every launcher is built from. A launcher is built in tools/curfew/NAME/ and installed in
# libexecdir/curfew, and its shim is built in lib/preload/ and installed in libdir.
launch_dep = declare_dependency(
  include_directories: command_include,
  link_with: static_library('curfew-launch',
    'child.cpp', 'shim.cpp', '../../../lib/preload/hook/program.cpp',
    link_with: preload_base_library,
    include_directories: command_include,
    cpp_args: lean_cpp_args + [
      '-DCURFEW_SHIMS_WHEN_BUILT="../../../lib/preload"',
      '-DCURFEW_SHIMS_WHEN_MOVED="@0@"'.format(install_ways['subcommands to lib']),
      '-DCURFEW_SHIMS_WHEN_INSTALLED="@0@"'.format(get_option('prefix') / get_option('libdir')),
    ],
    build_by_default: false,
  ),
)
