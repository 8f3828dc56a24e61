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
