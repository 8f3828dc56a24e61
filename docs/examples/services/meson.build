services_deps = [dependency('libmicrohttpd', required: false), dependency('libcurl', required: false)]
if not services_deps[0].found() or not services_deps[1].found()
  subdir_done()
endif

services_dep = declare_dependency(
  dependencies: [libcurfew_dep, threads] + services_deps,
  link_with: static_library('service', 'client.c', 'server.c',
    dependencies: [libcurfew_dep] + services_deps),
)
example_services = []
foreach name : ['auth', 'inventory', 'gateway']
  example_services += executable(name, name + '.c', dependencies: services_dep)
endforeach
