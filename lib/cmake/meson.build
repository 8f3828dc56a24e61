cmake_dir = get_option('libdir') / 'cmake' / 'libcurfew'

# A path from the library folder keeps the installed tree relocatable.
include_from_lib = get_option('prefix') / get_option('includedir')
if not get_option('libdir').startswith('/') and not get_option('includedir').startswith('/')
  include_from_lib = '${_libcurfew_libdir}'
  foreach _ : get_option('libdir').split('/')
    include_from_lib = include_from_lib / '..'
  endforeach
  include_from_lib = include_from_lib / get_option('includedir')
endif

foreach name : ['libcurfew-config.cmake', 'libcurfew-config-version.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    configuration: {
      'INCLUDE_DIR': include_from_lib,
      'STATIC_LIBS': ';'.join(static_libs),
      'VERSION': meson.project_version(),
    },
    install_dir: cmake_dir,
  )
endforeach
