lib_sources += files('api.cpp', 'roster.cpp', 'session.cpp', 'stepper.cpp')
