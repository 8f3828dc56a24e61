process_examples = []
foreach name : ['run_command', 'call_function']
  process_examples += executable(name, name + '.c', dependencies: libcurfew_dep)
endforeach
