process_fixtures = static_library('process-fixtures', 'fixtures.c', dependencies: test_support_dep)
process_test_dep = declare_dependency(link_with: process_fixtures, dependencies: test_support_dep)

suites += {'process-run': files('run_test.c', 'fixtures.c')}

foreach name : ['handle', 'host', 'inherit', 'keeper', 'signal', 'tree', 'usage']
  test('process-' + name,
    executable('test-process-' + name, name + '_test.c', dependencies: process_test_dep),
    timeout: 120)
endforeach

# It compiles the code itself, so once is enough.
if not sanitized
  test('process-carried', find_program('python3'),
    args: [files('carried.py'), meson.project_source_root()], suite: 'untimed', timeout: 300)
endif

# A sanitizer's run-time library can't be linked statically.
if not sanitized and cc.links('int main(void) { return 0; }', args: '-static', name: 'static libc')
  test('process-static-host',
    executable('test-process-static-host', 'static_host.c',
      include_directories: [test_include, public_include],
      objects: libcurfew.get_shared_lib().extract_all_objects(recursive: true),
      dependencies: [threads, liburing.found() ? cc.find_library('uring', static: true) : []],
      link_language: 'c',
      link_args: '-static'))
endif

if examples
  foreach example : process_examples
    test('process-example-' + example.name(), example)
  endforeach
endif
