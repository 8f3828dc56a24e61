project('libcurfew', 'c', 'cpp',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['buildtype=debugoptimized', 'warning_level=2', 'c_std=c11', 'cpp_std=c++20'],
)

if host_machine.system() != 'linux'
  error('libcurfew runs on Linux only')
endif

cc = meson.get_compiler('c')
cxx = meson.get_compiler('cpp')
add_project_arguments('-D_GNU_SOURCE', language: ['c', 'cpp'])
# In a unity build, these would speak of names that only the joining has brought together.
if get_option('unity') == 'off'
  add_project_arguments('-Wshadow', language: ['c', 'cpp'])
else
  add_project_arguments(cxx.get_supported_arguments('-Wno-subobject-linkage'), language: 'cpp')
endif

threads = dependency('threads')
glibc = cc.get_define('__GLIBC__', prefix: '#include <features.h>') != ''
sanitized = get_option('b_sanitize') != 'none'

# `curfew NAME` runs the program curfew-NAME from here for the subcommands that aren't built in.
subcommand_dir = get_option('libexecdir') / 'curfew'

# The way from one install folder to another. It is relative, so that an installed tree can be
# moved, unless either folder is outside the prefix.
install_ways = {}
foreach name, ends : {
  'bin to subcommands': [get_option('bindir'), subcommand_dir],
  'subcommands to lib': [subcommand_dir, get_option('libdir')],
  'subcommands to include': [subcommand_dir, get_option('includedir')],
  'lib to include': [get_option('libdir'), get_option('includedir')],
}
  way = ends[0].startswith('/') ? get_option('prefix') / ends[1] : ends[1]
  foreach part : ends[0].split('/')
    way = part in ['', '.'] ? way : '..' / way # an absolute way stays as it is
  endforeach
  install_ways += {name: way}
endforeach

subdir('include')
subdir('lib')
subdir('tools/curfew')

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
