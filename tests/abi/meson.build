test('struct sizes', executable('test-sizes', 'sizes.c', dependencies: test_support_dep))

if not sanitized
  test('abi', find_program('check.sh'), args: libcurfew.get_shared_lib(), suite: 'untimed',
    timeout: 300)
endif
