suites += {
  'backend': files('backend.c'),
  'check': files('check.c'),
  'families': files('families.c'),
  'gate': files('gate.c'),
  'guest': files('guest.c'),
  'observer': files('observer.c'),
  'oracle': files('oracle.c'),
  'own-threads': files('own_threads.c'),
  'races': files('races.c'),
  'scope': files('scope.c'),
  'shield': files('shield.c'),
  'token': files('token.c'),
}

# It reaches into the handle table, which takes the static library.
test('generations', executable('test-generations', 'generations.c', 'age_slot.cpp',
  include_directories: internal_include,
  dependencies: [test_support_only_dep, libcurfew_static_dep],
))
