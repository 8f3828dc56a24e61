lib_sources += files('api.cpp', 'tracked_threads.cpp', 'session.cpp', 'stepper.cpp')
