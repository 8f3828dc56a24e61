propagation_tests = {'formats': [], 'admission': []}
if glibc and not sanitized
  propagation_tests += {'allocation': []}
endif
libcurl = dependency('libcurl', required: get_option('tests'))
if libcurl.found()
  propagation_tests += {'curl': [libcurl]}
endif
foreach name, peers : propagation_tests
  test('propagation ' + name,
    executable('test-propagation-' + name, name + '.c', dependencies: [test_support_dep] + peers),
    suite: 'propagation', timeout: 180)
endforeach

test('instant text',
  executable('test-instant-text', 'instant_text.cpp', instant_text_sources,
    include_directories: internal_include, dependencies: cmocka,
    override_options: 'unity=off'), # cmocka's macros break the standard headers
  suite: ['propagation', 'untimed'])

if is_variable('example_services')
  test('three services', with_peers,
    args: [peers_folder, files('test_services.py'), example_services],
    suite: 'propagation', timeout: 300)
endif

# Python can't load a sanitized library.
if not sanitized
  test('gRPC peer', with_peers,
    args: [peers_folder, files('test_grpc.py'), libcurfew.get_shared_lib()],
    suite: 'propagation', timeout: 300)
endif
