fuzz_libraries = {'duration': [], 'instant': [], 'header': []}
if preload
  fuzz_libraries += {'rules': rules_library}
endif

seeded = static_library('seeded', 'seeded.cpp')
foreach name, more : fuzz_libraries
  target = static_library('fuzz-' + name, name + '.cpp', include_directories: internal_include)
  test('round trip: ' + name,
    executable('seeded-' + name, link_whole: [seeded, target], link_with: more,
      dependencies: libcurfew_static_dep),
    args: files('seeds' / name + '.txt'), suite: 'untimed', timeout: 120)
  # For tools/fuzz, which configures a clang build.
  executable('fuzz-' + name, 'libfuzzer.cpp', link_whole: target, link_with: more,
    dependencies: libcurfew_static_dep, link_args: '-fsanitize=fuzzer', build_by_default: false)
endforeach
