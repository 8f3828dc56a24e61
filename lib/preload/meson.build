preload = get_option('preload').require(glibc, error_message: 'the shims need glibc').allowed()
if not preload
  subdir_done()
endif

subdir('text')
# What the launchers and the rules both use. Each file stays a member of its own, to be linked alone.
preload_base_library = static_library('curfew-preload-base', preload_text_sources, '../kernel/fd.cpp',
  include_directories: internal_include,
  cpp_args: lean_cpp_args,
  override_options: 'unity=off',
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
subdir('hook')
subdir('rules')
subdir('inject')

preload_shim = shared_library('curfew-preload',
  inject_sources, hook_sources,
  link_with: rules_library,
  include_directories: internal_include,
  cpp_args: hook_cpp_args + ['-include', meson.current_source_dir() / 'inject' / 'glibc_only.h'],
  override_options: hook_options,
  cpp_pch: '../kernel/pch/standard.h',
  dependencies: hook_deps,
  gnu_symbol_visibility: 'hidden',
  link_language: 'c',
  link_args: hook_link_args + ['-Wl,--version-script=' + shim_exports],
  link_depends: shim_exports,
  install: true,
)

# A program may call none of the shim's functions itself, and the linker would then leave it out.
# The flag is one word because build systems reorder and merge the words of a link line.
keep_shim = '-Wl,--push-state,--no-as-needed,@0@,--pop-state'

libcurfew_ambient_dep = declare_dependency(
  dependencies: libcurfew_shared_dep,
  link_with: preload_shim,
  link_args: keep_shim.format(preload_shim.full_path()),
)
meson.override_dependency('libcurfew-ambient', libcurfew_ambient_dep)

pkgconfig.generate(
  name: 'libcurfew-ambient',
  description: 'Makes the blocking libc calls of any library obey libcurfew scopes',
  version: meson.project_version(),
  requires: 'libcurfew',
  libraries: ['-L${libdir}', keep_shim.format('${libdir}/libcurfew-preload.so'), '-lcurfew-preload'],
)
install_data('libcurfew-part-ambient.cmake', install_dir: cmake_dir)
