if not cxx.has_header('sys/sdt.h')
  warning('<sys/sdt.h> is missing, so `curfew trace` will see nothing of this build:',
    'install systemtap-sdt-dev (Debian) or systemtap-sdt-devel (Fedora)')
  internal_include += include_directories('without_probes')
endif

# These stand alone, for programs and shims that don't link the library. event_text_sources needs
# instant_text_sources and duration_text_sources.
instant_text_sources = files('../time/instant_text.cpp')
event_text_sources = files('line.cpp', 'log_text.cpp')

lib_sources += instant_text_sources + event_text_sources + files(
  'api.cpp',
  'consumer.cpp',
  'emit.cpp',
  'environment.cpp',
  'log.cpp',
  'origins.cpp',
  'output.cpp',
  'registry.cpp',
  'resource.cpp',
  'sink.cpp',
  'spans.cpp',
  'trace.cpp',
  'traceparent.cpp',
)
