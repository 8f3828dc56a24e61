example_quote = executable('quote', 'quote.c', dependencies: libcurfew_dep)

hiredis = dependency('hiredis', required: false)
if hiredis.found()
  example_fleet = executable('fleet', 'fleet.c', 'redis_history.c',
    dependencies: [libcurfew_dep, hiredis, threads])
endif
