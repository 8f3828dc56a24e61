autocheck_args = ['-fsanitize-coverage=trace-pc']

libcurfew_autocheck = static_library('curfew-autocheck', 'hook.c',
  include_directories: public_include,
  pic: true,
  install: true,
)

libcurfew_autocheck_dep = declare_dependency(
  compile_args: autocheck_args,
  link_with: libcurfew_autocheck,
  link_args: '-Wl,-u,curfew_auto_check_hook',
  dependencies: libcurfew_dep,
)
meson.override_dependency('libcurfew-autocheck', libcurfew_autocheck_dep)

# The hook is asked for by name, or a sanitizer's run-time library would supply an idle one first.
pkgconfig.generate(
  name: 'libcurfew-autocheck',
  description: 'Compiles unedited code so that the auto-check strategy of libcurfew can stop it',
  version: meson.project_version(),
  requires: 'libcurfew',
  extra_cflags: autocheck_args,
  libraries: ['-L${libdir}', '-Wl,-u,curfew_auto_check_hook', '-lcurfew-autocheck'],
)
