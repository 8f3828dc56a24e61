# ThreadSanitizer runs a signal's handler later, on a copy of the registers.
if get_option('b_sanitize') == 'thread'
  subdir_done()
endif

suites += {
  'interrupt-calls': files('calls.c'),
  'interrupt-scopes': files('scopes.c'),
}

stranger = shared_library('stranger', 'stranger.c')
test('interrupt strangers', executable('test-interrupt-strangers', 'strangers.c',
  link_with: stranger, dependencies: test_support_dep), timeout: 180)
if preload
  test('ambient strangers', executable('test-ambient-strangers', 'strangers.c',
    c_args: '-DWITH_SHIM', link_with: stranger, dependencies: [test_support_dep, libcurfew_ambient_dep]),
    timeout: 180)
endif

if sanitized
  subdir_done()
endif

test('interrupt static', find_program('static.sh'),
  args: [libcurfew.get_static_lib(), static_libs], suite: 'untimed', timeout: 120)
if not glibc
  subdir_done() # musl can't dlopen the library, and the table is of Debian's libraries
endif

test('interrupt dlopen', executable('test-interrupt-dlopen', 'linkage.c',
  c_args: '-DWITH_DLOPEN', include_directories: public_include,
  dependencies: cc.find_library('dl', required: false)), args: libcurfew.get_shared_lib())

libraries = []
foreach name : ['gio-2.0', 'hiredis', 'ldap', 'libcares', 'libcurl', 'libevent', 'libmariadb', 'libpq',
    'libssh2', 'libuv', 'libzmq', 'openssl', 'sqlite3']
  libraries += dependency(name, required: false, disabler: true, include_type: 'system')
endforeach
libraries += cc.find_library('ev', required: false, disabler: true)

if preload
  test('table of library calls', find_program('python3'),
    args: [
      files('table/table.py', '../../docs/library/stopping.md'),
      executable('stall', 'table/stall.c', dependencies: test_support_only_dep),
      executable('library-calls', 'table/clients.c', 'table/ev.c', 'table/loops.c', 'table/main.c',
        'table/standard.cpp', dependencies: [libraries, libcurfew_shared_dep, threads]),
      libcurfew.get_shared_lib(), preload_shim,
    ], suite: 'untimed', timeout: 900)
endif
