# Each example exits non-zero unless it sees what it describes, so each is a test too.
example_needs = {'tour': [], 'epoll_loop': [], 'resource_pool': []}
libuv = dependency('libuv', required: false)
if libuv.found()
  example_needs += {'libuv_loop': libuv}
endif
if not sanitized # they don't follow swapcontext
  example_needs += {'fibers': []}
endif
foreach name, needs : example_needs
  test('example ' + name,
    executable(name, name + '.c', dependencies: [libcurfew_shared_dep, threads, needs]))
endforeach

subdir('process')
subdir('ambient')
subdir('services')
subdir('policy')
subdir('cpp')
