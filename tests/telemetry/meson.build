foreach name : ['sinks', 'log', 'overdue']
  test('telemetry ' + name,
    executable('test-telemetry-' + name, name + '.c', dependencies: test_support_dep),
    suite: 'telemetry', timeout: 180)
endforeach

watched_subject = executable('subject', 'subject.c', dependencies: libcurfew_shared_dep)
subject_env = {'SUBJECT': watched_subject.full_path(), 'SANITIZED': sanitized ? '1' : ''}

# Python with other projects' parsers and gRPC. The builds of tools/test share one copy of them.
with_peers = find_program('with_peers')
peers_folder = meson.project_source_root() / 'build' / 'python-peers'
foreach name : ['log', 'otlp']
  test('telemetry lines ' + name, with_peers, args: [peers_folder, files('test_@0@.py'.format(name))],
    env: subject_env, depends: watched_subject, suite: 'telemetry', timeout: 300)
endforeach
