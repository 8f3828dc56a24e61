# What every shim is built from. Give it gnu_symbol_visibility: 'inlineshidden' and
# link_language: 'c'.
hook_sources = files(
  'fortified.cpp', 'next.cpp', 'sanitizer.cpp', 'select_range.cpp', 'start.cpp', '../../kernel/fd.cpp',
)

# A shim defines libc's functions under their own names, so the headers must not rename or wrap them.
hook_cpp_args = lean_cpp_args + ['-U_FORTIFY_SOURCE', '-U_FILE_OFFSET_BITS']
# Each file declares for itself the libc functions that it passes calls on to.
hook_options = ['unity=off']
# Binding at load keeps the loader out of signal handlers and vfork children.
hook_link_args = [stay_loaded, '-Wl,-z,now']
hook_deps = [threads, cc.find_library('dl', required: false)]
shim_exports = meson.current_source_dir() / 'exports.map'
