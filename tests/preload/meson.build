if not preload
  subdir_done()
endif

preload_test_dep = declare_dependency(
  dependencies: test_support_dep,
  link_with: static_library('preload-test-support', 'calls.c', 'links.c',
    c_args: '-DSHIM_PATH="@0@"'.format(preload_shim.full_path()),
    dependencies: test_support_dep,
  ),
)

foreach name : ['blocking', 'polling', 'host']
  test('inject ' + name, executable('test-inject-' + name, name + '.c', dependencies: preload_test_dep),
    depends: preload_shim, suite: 'preload', timeout: 180)
endforeach

# ThreadSanitizer calls the libraries behind it before it is ready for instrumented code.
ambient_env = get_option('b_sanitize') == 'thread' ? {'LD_PRELOAD': preload_shim.full_path()} : {}

test('ambient', executable('test-ambient', 'ambient.c',
  dependencies: [preload_test_dep, libcurfew_ambient_dep]),
  env: ambient_env, suite: 'preload', timeout: 180)
if is_variable('plain_calls_example')
  test('ambient example', plain_calls_example, env: ambient_env, suite: 'preload')
endif

# Sanitizers replace the same functions, and make calls of their own.
if not sanitized
  shim_injector = static_library('shim-injector', 'injector.c', dependencies: test_support_dep)
  test('inject faults', executable('test-inject-faults', 'faults.c', link_with: shim_injector,
    dependencies: [preload_test_dep, libcurfew_ambient_dep, hook_deps]), suite: 'preload', timeout: 300)
endif

python = find_program('python3', required: false)
if not inject_enabled or not python.found()
  subdir_done()
endif

script_env = {
  'TEST_BUILD': meson.global_build_root(),
  'TEST_INJECT': curfew_inject.full_path(),
  'TEST_LIBRARY': libcurfew.get_shared_lib().full_path(),
  'TEST_SHIM': preload_shim.full_path(),
}
script_needs = [curfew_inject, preload_shim, libcurfew.get_shared_lib()]
scripts = {'rules': ['rules.py']}

# A sanitized shim can't be preloaded into programs that were built without the sanitizer.
if not sanitized
  scripts += {'launcher': ['launcher.py'], 'dns': ['dns.py'], 'installed': ['installed.py']}

  subjects = [
    executable('inject-subject', 'subject.c'),
    executable('inject-static', 'subject.c', link_args: '-static'),
  ]
  script_env += {'TEST_SUBJECT': subjects[0].full_path(), 'TEST_STATIC_SUBJECT': subjects[1].full_path()}
  script_needs += subjects
  scripts += {'watcher': ['watcher.py'], 'clients': ['clients.py'], 'replies': ['replies.py']}
  scripts += {'identity': ['identity.py'], 'records': ['records.py']}

  client_libraries = []
  foreach name : ['hiredis', 'libcurl', 'libpq']
    client_libraries += dependency(name, required: false, disabler: true)
  endforeach
  libraries_program = executable('test-ambient-libraries', 'libraries.c',
    dependencies: [client_libraries, libcurfew_ambient_dep])
  if not is_disabler(libraries_program)
    script_env += {'TEST_LIBRARIES': libraries_program.full_path()}
    script_needs += libraries_program
    if is_variable('postgres_example')
      script_env += {'TEST_POSTGRES_EXAMPLE': postgres_example.full_path()}
      script_needs += postgres_example
    endif
    foreach group : ['Web', 'Java', 'Databases']
      scripts += {'programs ' + group.to_lower(): ['programs.py', group]}
    endforeach
  endif
endif

foreach name, words : scripts
  test('inject ' + name, python,
    args: ['-B', files(words[0]), words.length() > 1 ? words[1] : []],
    env: script_env, depends: script_needs, suite: 'preload', timeout: 300)
endforeach
