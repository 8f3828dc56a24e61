fuzz_sources = {'duration': [], 'instant': [], 'header': []}

seeded = static_library('seeded', 'seeded.cpp')
foreach name, more : fuzz_sources
  target = static_library('fuzz-' + name, name + '.cpp', more, include_directories: internal_include)
  test('round trip: ' + name,
    executable('seeded-' + name, link_whole: [seeded, target], dependencies: libcurfew_static_dep),
    args: files('seeds' / name + '.txt'), timeout: 120)
  # For tools/fuzz, which configures a clang build.
  executable('fuzz-' + name, 'libfuzzer.cpp', link_whole: target, dependencies: libcurfew_static_dep,
    link_args: '-fsanitize=fuzzer', build_by_default: false)
endforeach
