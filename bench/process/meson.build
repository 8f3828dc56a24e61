if command_enabled
  benchmark('process',
    executable('bench-process', 'process.cpp', dependencies: bench_dep),
    env: {'CURFEW': curfew_command.full_path(), 'CURFEW_TIMEOUT': timeout_command.full_path()},
    depends: [curfew_command, timeout_command],
    timeout: 0)
endif
