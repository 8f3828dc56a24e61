preload_text_sources = files('text.cpp')
