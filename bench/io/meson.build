benchmark('io', executable('bench-io', 'io.cpp', dependencies: bench_dep), timeout: 0)
