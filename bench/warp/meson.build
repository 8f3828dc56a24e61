if not warp_enabled
  subdir_done()
endif

warp_subject = executable('bench-warp-subject', 'subject.c', dependencies: threads)
benchmark('warp', executable('bench-warp', 'main.cpp',
  cpp_args: [
    '-DSUBJECT="@0@"'.format(warp_subject.full_path()),
    '-DREDIS_SCRIPT="@0@"'.format(meson.current_source_dir() / 'redis.sh'),
    '-DWARP="@0@"'.format(curfew_warp.full_path()),
  ],
  dependencies: bench_dep,
), depends: [warp_subject, curfew_warp, warp_shim], timeout: 0)
