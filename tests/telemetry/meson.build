foreach name : ['sinks', 'log']
  test('telemetry ' + name,
    executable('test-telemetry-' + name, name + '.c', dependencies: test_support_dep),
    suite: 'telemetry', timeout: 180)
endforeach
