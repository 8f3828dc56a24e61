if not sanitized
  test('abi', find_program('check.sh'), args: libcurfew.get_shared_lib(), timeout: 300)
endif
