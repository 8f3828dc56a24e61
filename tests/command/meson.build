if not command_enabled
  subdir_done()
endif

command_test_env = {
  'CURFEW': curfew_command.full_path(),
  'CURFEW_TIMEOUT': timeout_command.full_path(),
  'SUBCOMMANDS_FROM_BINDIR': install_ways['bin to subcommands'],
  'PYTHONDONTWRITEBYTECODE': '1',
}
refusing = executable('refusing', 'refusing.c', '../support/refuse.c',
  include_directories: test_include)
command_test_env += {'REFUSING': refusing.full_path()}

foreach name : ['dispatch', 'doctor', 'hook', 'idle', 'init', 'inspect', 'limits', 'once', 'run',
                'terminal', 'timeout']
  test('command-' + name, find_program('python3'),
    args: [files(name + '_test.py'), '-v'],
    env: command_test_env,
    depends: [curfew_command, timeout_command, refusing],
    timeout: 120)
endforeach

stuck_programs = {
  'STUCK': executable('stuck', 'stuck.c', dependencies: [libcurfew_shared_dep, threads]),
  'STATIC_STUCK': executable('static-stuck', 'stuck.c', dependencies: libcurfew_static_dep,
    link_args: '-Wl,--gc-sections', link_language: 'c'),
  'CURFEW_SCOPES': curfew_scopes,
}
foreach linker : other_linkers
  stuck_programs += {linker.to_upper() + '_STUCK': executable(linker + '-stuck', 'stuck.c',
    dependencies: libcurfew_static_dep, link_language: 'c',
    link_args: ['-Wl,--gc-sections', '-fuse-ld=' + linker])}
endforeach
scopes_test_env = command_test_env + {'SANITIZED': sanitized ? '1' : ''}
scopes_test_needs = [curfew_command]
foreach variable, program : stuck_programs
  scopes_test_env += {variable: program.full_path()}
  scopes_test_needs += program
endforeach
test('command-scopes', find_program('python3'), args: [files('scopes_test.py'), '-v'],
  env: scopes_test_env, depends: scopes_test_needs, timeout: 180)
