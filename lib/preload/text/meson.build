preload_text_sources = files('text.cpp', '../../telemetry/line.cpp')
preload_text_library = static_library('curfew-text', preload_text_sources,
  include_directories: internal_include,
  cpp_args: lean_cpp_args,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
