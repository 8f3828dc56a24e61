process_fixtures = static_library('process-fixtures', 'fixtures.c', dependencies: test_support_dep)
process_test_dep = declare_dependency(link_with: process_fixtures, dependencies: test_support_dep)

suites += {'process-run': files('run_test.c', 'fixtures.c')}

foreach name : ['handle', 'host', 'inherit', 'tree']
  test('process-' + name,
    executable('test-process-' + name, name + '_test.c', dependencies: process_test_dep),
    timeout: 120)
endforeach

if examples
  foreach example : process_examples
    test('process-example-' + example.name(), example)
  endforeach
endif
