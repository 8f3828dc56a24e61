# libcurfew::ambient is libcurfew::curfew with the shim that makes libc calls obey its scopes.

add_library(libcurfew::ambient SHARED IMPORTED)
set_target_properties(libcurfew::ambient PROPERTIES
  IMPORTED_LOCATION "${_libcurfew_libdir}/libcurfew-preload.so"
  IMPORTED_SONAME "libcurfew-preload.so"
  INTERFACE_LINK_LIBRARIES libcurfew::curfew
  # A program may call none of the shim's functions itself, and the linker would then leave it out.
  INTERFACE_LINK_OPTIONS
    "LINKER:--push-state,--no-as-needed,${_libcurfew_libdir}/libcurfew-preload.so,--pop-state")
