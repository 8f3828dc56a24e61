if get_option('b_sanitize') == 'thread'
  subdir_done() # the parsers have no threads
endif

fuzz_libraries = {
  'duration': libcurfew_static_dep,
  'instant': libcurfew_static_dep,
  'header': libcurfew_static_dep,
}
if inject_enabled
  fuzz_libraries += {'rules': rules_file_dep}
endif

seeded = static_library('seeded', 'seeded.cpp')
foreach name, more : fuzz_libraries
  target = static_library('fuzz-' + name, name + '.cpp', include_directories: internal_include,
    dependencies: more)
  test('round trip: ' + name,
    executable('seeded-' + name, link_whole: [seeded, target],
      dependencies: more),
    args: files('seeds' / name + '.txt'), suite: 'untimed', timeout: 120)
  # For tools/dev/fuzz, which configures a clang build.
  executable('fuzz-' + name, 'libfuzzer.cpp', link_whole: target,
    dependencies: more, link_args: '-fsanitize=fuzzer', build_by_default: false)
endforeach
