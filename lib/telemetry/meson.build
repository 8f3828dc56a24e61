if not cxx.has_header('sys/sdt.h')
  error('<sys/sdt.h> is missing: install systemtap-sdt-dev (Debian) or systemtap-sdt-devel (Fedora)')
endif

lib_sources += files('emit.cpp')
