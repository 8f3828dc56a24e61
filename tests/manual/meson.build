# The examples are compiled as the manual shows, which a sanitized library wouldn't allow.
if command_enabled and not sanitized
  test('recipes and examples', find_program('check'), args: meson.project_build_root(),
    suite: 'untimed', timeout: 600, priority: 5)
endif
