lib_sources += files(
  'admission.cpp',
  'api.cpp',
  'counts.cpp',
  'header.cpp',
  'timex.cpp',
  'timex_number.cpp',
)
