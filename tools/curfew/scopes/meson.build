# --stack needs an unwinder, and knows the registers of two processors.
scopes_deps = [dependency('libdw', required: false), dependency('libelf', required: false)]
scopes_unwinds = (scopes_deps[0].found() and scopes_deps[1].found()
  and host_machine.cpu_family() in ['x86_64', 'aarch64'])
summary('curfew scopes --stack', scopes_unwinds, bool_yn: true)

curfew_scopes = executable('curfew-scopes',
  'listing.cpp', 'main.cpp', 'options.cpp',
  scopes_unwinds ? ['call_stack.cpp', unwinder_sources] : 'call_stack_absent.cpp',
  include_directories: command_include,
  # GCC 12 sees an overlap that isn't there in "literal" + std::string.
  cpp_args: (cxx.get_id() == 'gcc' ? ['-Wno-restrict'] : []) + [
    '-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version()),
  ],
  gnu_symbol_visibility: 'hidden',
  link_with: [inspection, command_parts, libcurfew.get_static_lib()],
  link_args: '-Wl,--gc-sections',
  dependencies: [threads] + (scopes_unwinds ? scopes_deps : []),
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-scopes.1')
