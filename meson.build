project('libcurfew', 'c', 'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['buildtype=debugoptimized', 'warning_level=2', 'c_std=c11', 'cpp_std=c++20'],
)

if host_machine.system() != 'linux'
  error('libcurfew runs on Linux only')
endif

cc = meson.get_compiler('c')
cxx = meson.get_compiler('cpp')
add_project_arguments('-D_GNU_SOURCE', '-Wshadow', language: ['c', 'cpp'])

threads = dependency('threads')
sanitized = get_option('b_sanitize') != 'none'

subdir('include')
subdir('lib')
subdir('tools')

examples = get_option('examples').disable_auto_if(meson.is_subproject()).allowed()
cmocka = dependency('cmocka', required: get_option('tests').disable_auto_if(meson.is_subproject()))
google_benchmark = dependency('benchmark', required: get_option('benchmarks'))

if examples
  subdir('docs/examples')
endif
if cmocka.found()
  subdir('tests')
endif
if google_benchmark.found()
  subdir('bench')
endif

summary({
  'io_uring': liburing.found(),
  'examples': examples,
  'tests': cmocka.found(),
  'benchmarks': google_benchmark.found(),
}, bool_yn: true)
