propagation_tests = {'formats': [], 'admission': []}
if not sanitized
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
    include_directories: internal_include, dependencies: cmocka),
  suite: 'propagation')
