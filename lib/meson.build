liburing = dependency('liburing', version: '>= 2.3', required: get_option('io_uring'))

# C++ that needs no C++ run-time library. Link it with link_language: 'c', which proves that.
lean_cpp_args = [
  '-fno-exceptions',
  '-fno-rtti',
  '-fno-threadsafe-statics',
  '-fno-plt',
  '-ftls-model=initial-exec',
  '-U_GLIBCXX_ASSERTIONS',
  '-Wconversion',
]
# With libc++, a large array of atomics takes clang more steps than it allows by default.
lean_cpp_args += cxx.get_supported_arguments('-fconstexpr-steps=100000000')
if get_option('optimization') not in ['2', '3']
  lean_cpp_args += ['-include', meson.current_source_dir() / 'kernel' / 'no_runtime.h']
endif
internal_include = [public_include, include_directories('.')]

# Each layer adds to lib_sources, and includes only from those before it.
lib_sources = []
subdir('kernel')
subdir('time')
subdir('telemetry')
subdir('core')
subdir('timer')
subdir('io')
subdir('sync')
subdir('process')
subdir('propagation')
subdir('policy')
subdir('virtual')

# Threads and thread-exit handlers run this code after a dlclose, so it must stay mapped.
stay_loaded = '-Wl,-z,nodelete'
version_script = meson.current_source_dir() / 'libcurfew.map'

libcurfew = both_libraries('curfew', lib_sources,
  include_directories: internal_include,
  cpp_args: lean_cpp_args + ['-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version())],
  cpp_pch: get_option('unity') == 'off' ? 'kernel/pch/standard.h' : [],
  dependencies: [threads, liburing],
  gnu_symbol_visibility: 'inlineshidden',
  link_language: 'c',
  link_args: [stay_loaded, '-Wl,-Bsymbolic-functions', '-Wl,--version-script=' + version_script],
  link_depends: version_script,
  version: meson.project_version(),
  soversion: '0',
  install: true,
)

libcurfew_shared_dep = declare_dependency(
  include_directories: public_include,
  link_with: libcurfew.get_shared_lib(),
)
libcurfew_static_dep = declare_dependency(
  include_directories: public_include,
  link_with: libcurfew.get_static_lib(),
  link_args: stay_loaded,
  dependencies: [threads, liburing],
)
libcurfew_dep = get_option('default_library') == 'static' ? libcurfew_static_dep : libcurfew_shared_dep
meson.override_dependency('libcurfew', libcurfew_dep)

# liburing is named as a flag, not a package, so that using the shared library needs no liburing-dev.
static_libs = ['-pthread', stay_loaded] + (liburing.found() ? ['-luring'] : [])
pkgconfig = import('pkgconfig')
pkgconfig.generate(
  name: 'libcurfew',
  description: 'Deadlines and cancellation that everything in a block of work obeys',
  version: meson.project_version(),
  libraries: ['-L${libdir}', '-lcurfew'],
  libraries_private: static_libs,
)

subdir('cmake')
subdir('preload')
subdir('preload/warp')
subdir('policy/autocheck')
