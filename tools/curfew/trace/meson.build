bpf_feature = get_option('bpf').disable_auto_if(meson.is_subproject()).require(
  host_machine.cpu_family() in ['x86_64', 'aarch64'],
  error_message: '`curfew trace` knows the registers of x86-64 and AArch64 only')
bpf_clang = find_program('clang', native: true, required: bpf_feature)
trace_deps = [
  dependency('libbpf', version: '>= 1.0', required: bpf_feature),
  dependency('libelf', required: bpf_feature),
  dependency('libdw', required: bpf_feature),
]
trace_enabled = bpf_clang.found()
foreach needed : trace_deps
  trace_enabled = trace_enabled and needed.found()
endforeach
summary('curfew trace', trace_enabled, bool_yn: true)
if not trace_enabled
  subdir_done()
endif

# Debian keeps <asm/types.h> in a folder that clang doesn't search when it compiles for BPF.
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
bpf_object = custom_target('trace.bpf.o',
  input: 'bpf/trace.bpf.c',
  output: 'trace.bpf.o',
  depfile: 'trace.bpf.d',
  command: [
    bpf_clang, '--target=bpf', '-std=gnu11', '-O2', '-g', '-Wall', '-fno-stack-protector',
    get_option('werror') ? ['-Werror'] : [],
    '-idirafter', trace_deps[0].get_variable('includedir'),
    '-idirafter', '/usr/include' / multiarch,
    '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@',
  ],
)
bpf_source = custom_target('trace_bpf.c',
  input: ['embed.py', bpf_object],
  output: 'trace_bpf.c',
  command: [find_program('python3', native: true), '@INPUT@', '@OUTPUT@'],
)

curfew_trace = executable('curfew-trace',
  'anchor.cpp', 'candidates.cpp', 'command.cpp', 'elf_file.cpp', 'event_lines.cpp', 'main.cpp', 'options.cpp',
  'pins.cpp', 'prometheus.cpp', 'run.cpp', 'screen.cpp', 'silence.cpp', 'table.cpp', 'tracer.cpp',
  '../../../lib/kernel/fd.cpp', bpf_source, unwinder_sources,
  event_text_sources, instant_text_sources, duration_text_sources,
  include_directories: command_include,
  # At -O3, GCC 12 sees an overlap that isn't there in "literal" + std::string.
  cpp_args: (cxx.get_id() == 'gcc' ? ['-Wno-restrict'] : []) + [
    '-DCURFEW_BUILD_VERSION="@0@"'.format(meson.project_version()),
    '-DCURFEW_LIBDIR_FROM_SUBCOMMANDS="@0@"'.format(install_ways['subcommands to lib']),
  ],
  dependencies: trace_deps,
  install: true,
  install_dir: subcommand_dir,
)
install_man('curfew-trace.1')
