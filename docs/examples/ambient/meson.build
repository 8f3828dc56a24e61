if not preload
  subdir_done()
endif

plain_calls_example = executable('plain-calls', 'plain_calls.c', dependencies: libcurfew_ambient_dep)

libpq = dependency('libpq', required: false)
if libpq.found()
  postgres_example = executable('postgres', 'postgres.c',
    dependencies: [libcurfew_ambient_dep, libpq])
endif
