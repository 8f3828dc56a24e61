# Only these can wait on an fd, where the back end matters.
suites += {'channel': files('channel.c')}

foreach name : ['fiber', 'locks', 'suspend']
  test(name, executable('test-' + name, name + '.c', dependencies: test_support_dep), timeout: 180)
endforeach
