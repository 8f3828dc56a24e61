suites += {
  'blocking-calls': files('blocking_calls.c'),
  'dial': files('dial.c', 'stub_resolver.c'),
  'files': files('files.c'),
  'io-races': files('races.c'),
  'limits': files('limits.c'),
  'progress': files('progress.c'),
  'resolver': files('resolver.c', 'stub_resolver.c'),
  'sockets': files('sockets.c'),
  'streams': files('streams.c'),
}
test('dns', executable('test-dns', 'dns.c', dependencies: test_support_dep))
