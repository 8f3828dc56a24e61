if not trace_enabled
  subdir_done()
endif

trace_programs = {
  'TRACER': curfew_trace,
  'LIBRARY': libcurfew.get_shared_lib(),
  'SUBJECT': watched_subject,
  'STATIC_SUBJECT': executable('static-subject', '../telemetry/subject.c',
    dependencies: libcurfew_static_dep, link_language: 'c'),
  'WITHOUT_BPF': executable('without-bpf', 'without_bpf.c', '../support/refuse.c',
    include_directories: test_include),
}
trace_env = {'MANUAL': meson.project_source_root() / 'tools/curfew/trace/curfew-trace.1'}
trace_needs = []
foreach linker : other_linkers
  trace_programs += {linker.to_upper() + '_SUBJECT': executable(linker + '-subject',
    '../telemetry/subject.c', dependencies: libcurfew_static_dep, link_language: 'c',
    link_args: '-fuse-ld=' + linker)}
endforeach
if command_enabled
  trace_programs += {'CURFEW': curfew_command}
endif
if inject_enabled and not sanitized # a sanitized shim can't be loaded into a plain program
  trace_programs += {'INJECT': curfew_inject}
  trace_needs += preload_shim
endif
foreach variable, program : trace_programs
  trace_env += {variable: program.full_path()}
  trace_needs += program
endforeach

# The tracer has one thread, so there is nothing for the thread sanitizer to find.
foreach name : get_option('b_sanitize') == 'thread' ? [] : ['usage', 'counts', 'output', 'pins']
  test('trace ' + name, with_peers, args: [peers_folder, files('test_@0@.py'.format(name))],
    env: trace_env, depends: trace_needs, suite: 'trace', timeout: 300)
endforeach
