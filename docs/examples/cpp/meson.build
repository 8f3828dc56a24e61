# The build folder is on the include path, where a program named stop_token would hide the header.
foreach name, standard : {'tour': 'c++17', 'stop_token': 'c++20'}
  test('example C++ ' + name,
    executable('cpp-' + name, name + '.cpp', dependencies: [libcurfew_shared_dep, threads],
      override_options: ['cpp_std=' + standard], cpp_args: sanitized ? ['-O0'] : []))
endforeach
