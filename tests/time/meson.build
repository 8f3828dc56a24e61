foreach name : ['deadline', 'duration']
  test(name, executable('test-' + name, name + '.c', dependencies: test_support_dep))
endforeach
