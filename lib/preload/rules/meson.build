# What the injection shim and its launcher both understand.
rules_library = static_library('curfew-rules',
  'address.cpp', 'destination.cpp', 'settings.cpp', 'spelling.cpp', 'waits.cpp',
  duration_text_sources,
  link_with: preload_base_library,
  include_directories: internal_include,
  cpp_args: lean_cpp_args,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
