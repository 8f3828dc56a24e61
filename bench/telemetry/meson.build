benchmark('headers', executable('bench-headers', 'headers.cpp', dependencies: bench_dep), timeout: 0)
benchmark('events', executable('bench-events', 'events.cpp', dependencies: bench_dep),
  env: trace_enabled ? {'CURFEW_TRACER': curfew_trace.full_path()} : {},
  timeout: 0,
)
