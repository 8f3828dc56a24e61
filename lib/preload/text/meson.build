preload_text_sources = files('text.cpp', '../../telemetry/line.cpp')
