if lint_enabled and command_enabled and examples and not sanitized
  test('lint', find_program('run.sh'), env: installed_env, suite: 'untimed', timeout: 600)
endif
