benchmark('virtual', executable('bench-virtual', 'virtual.cpp', dependencies: bench_dep), timeout: 0)
