cmake_dir = get_option('libdir') / 'cmake' / 'libcurfew'

foreach name : ['libcurfew-config.cmake', 'libcurfew-config-version.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    configuration: {
      'INCLUDE_DIR': '${_libcurfew_libdir}' / install_ways['lib to include'],
      'STATIC_LIBS': ';'.join(static_libs),
      'VERSION': meson.project_version(),
    },
    install_dir: cmake_dir,
  )
endforeach
