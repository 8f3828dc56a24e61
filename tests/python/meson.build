# The package compiles the library into itself, so a sanitized build has nothing to add.
if sanitized
  subdir_done()
endif

test('python', find_program('check'), args: [meson.current_build_dir()],
  suite: ['bindings', 'untimed'], timeout: 1200, priority: 10)

# pip builds the real module. This copy is for the compiler's warnings, and for clang-tidy.
python_headers = dependency('python3', version: '>= 3.10', required: false, include_type: 'system')
if python_headers.found()
  python_sources = []
  foreach name : ['block', 'caller', 'children', 'gil_thread', 'headers', 'module', 'next_line',
      'os_error', 'reminders', 'scopes', 'stops', 'token', 'values']
    python_sources += files('../../bindings/python/native' / name + '.c')
  endforeach
  static_library('python-native', python_sources, include_directories: public_include,
    dependencies: python_headers)
endif
