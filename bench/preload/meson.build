if not inject_enabled
  subdir_done()
endif

benchmark('preload',
  executable('bench-preload', 'calls.cpp', 'epoll.cpp', 'main.cpp', 'programs.cpp', 'sockets.cpp',
    'watcher.cpp',
    cpp_args: [
      '-DINJECT_PATH="@0@"'.format(curfew_inject.full_path()),
      '-DLOAD_PATH="@0@"'.format(meson.current_build_dir() / 'load'),
      '-DLOAD_SOURCE="@0@"'.format(meson.current_source_dir() / 'load.go'),
      '-DSHIM_PATH="@0@"'.format(preload_shim.full_path()),
    ],
    dependencies: [bench_dep, cc.find_library('dl', required: false)],
  ),
  depends: [curfew_inject, preload_shim],
  timeout: 0,
)
