# These stand alone, for programs and shims that don't link the library.
duration_text_sources = files('duration_format.cpp', 'duration_parse.cpp')
lib_sources += duration_text_sources + files('api.cpp')
