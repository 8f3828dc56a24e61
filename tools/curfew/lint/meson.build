# Its work is done inside libclang, which isn't instrumented, so sanitized builds spare the time.
lint_feature = get_option('lint').disable_auto_if(meson.is_subproject() or sanitized)
lint_enabled = false

# libclang has no pkg-config file. Debian keeps it under /usr/lib/llvm-N; others where the compiler
# looks anyway.
if lint_feature.allowed()
  llvm_prefixes = []
  llvm_config = find_program('llvm-config', required: false)
  if llvm_config.found() and not meson.is_cross_build()
    llvm_prefixes += run_command(llvm_config, '--prefix', check: true).stdout().strip()
  endif
  foreach age : range(meson.is_cross_build() ? 0 : 17)
    llvm_prefixes += '/usr/lib/llvm-@0@'.format(30 - age)
  endforeach
  clang_libdirs = []
  clang_args = []
  foreach prefix : llvm_prefixes
    if prefix != '/usr' and import('fs').exists(prefix / 'include/clang-c/Index.h')
      clang_libdirs = [prefix / 'lib']
      clang_args = ['-isystem', prefix / 'include']
      break
    endif
  endforeach
  libclang = cxx.find_library('clang', dirs: clang_libdirs, required: lint_feature)
  lint_enabled = libclang.found() and cxx.has_header('clang-c/Index.h', args: clang_args,
    required: lint_feature)
endif
summary('curfew lint', lint_enabled, bool_yn: true)
if not lint_enabled
  subdir_done()
endif

curfew_lint = executable('curfew-lint',
  'calls.cpp', 'checks.cpp', 'commands.cpp', 'findings.cpp', 'flow.cpp', 'handles.cpp', 'main.cpp',
  'options.cpp', 'paths.cpp', 'precompiled.cpp', 'results.cpp', 'silence.cpp', 'syntax.cpp',
  'unit.cpp', 'values.cpp', '../../../lib/telemetry/line.cpp',
  include_directories: internal_include,
  # GCC 12 sees an overlap that isn't there in "literal" + std::string.
  cpp_args: clang_args + (cxx.get_id() == 'gcc' ? ['-Wno-restrict'] : []) + [
    '-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version()),
    '-DCURFEW_INCLUDEDIR_FROM_SUBCOMMANDS="@0@"'.format(install_ways['subcommands to include']),
  ],
  dependencies: libclang,
  # Its time goes into libclang, so more would only slow the build.
  override_options: get_option('optimization') == '2' ? ['optimization=1'] : [],
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-lint.1')
