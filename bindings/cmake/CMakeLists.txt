# Builds the library inside a CMake project, with no Meson, as the target libcurfew::curfew:
#
#   FetchContent_Declare(libcurfew GIT_REPOSITORY <URL> SOURCE_SUBDIR bindings/cmake)
#   FetchContent_MakeAvailable(libcurfew)
#
# It is static unless BUILD_SHARED_LIBS is on. Its sources are whatever is under lib/.
cmake_minimum_required(VERSION 3.18)

get_filename_component(root "${CMAKE_CURRENT_SOURCE_DIR}/../.." ABSOLUTE)
file(STRINGS "${root}/meson.build" version REGEX "^  version: ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(libcurfew VERSION ${version} LANGUAGES C CXX)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(FATAL_ERROR "libcurfew runs on Linux only")
endif()

option(LIBCURFEW_IO_URING "Build the io_uring back end if liburing 2.3 is there" ON)
set(THREADS_PREFER_PTHREAD_FLAG ON)
find_package(Threads REQUIRED)
if(LIBCURFEW_IO_URING)
  find_package(PkgConfig QUIET)
  if(PkgConfig_FOUND)
    pkg_check_modules(libcurfew_liburing QUIET IMPORTED_TARGET GLOBAL liburing>=2.3)
  endif()
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${root}" "${root}/lib/*.c" "${root}/lib/*.cpp")
list(FILTER sources EXCLUDE REGEX "^lib/(preload|policy/autocheck)/")
if(LIBCURFEW_IO_URING AND libcurfew_liburing_FOUND)
  list(REMOVE_ITEM sources lib/kernel/ring_absent.cpp)
  set(liburing PkgConfig::libcurfew_liburing)
else()
  list(REMOVE_ITEM sources lib/kernel/ring.cpp)
  set(liburing "")
endif()
list(TRANSFORM sources PREPEND "${root}/")

add_library(curfew ${sources})
add_library(libcurfew::curfew ALIAS curfew)
# As one file, it compiles several times faster. Static linking then also keeps the parts that are
# reached only through their constructors.
set_target_properties(curfew PROPERTIES
  UNITY_BUILD ON
  UNITY_BUILD_BATCH_SIZE 0
  C_STANDARD 11
  CXX_STANDARD 20
  CXX_STANDARD_REQUIRED ON
  CXX_EXTENSIONS OFF
  C_VISIBILITY_PRESET hidden
  CXX_VISIBILITY_PRESET hidden
  VISIBILITY_INLINES_HIDDEN ON
  POSITION_INDEPENDENT_CODE ON
  VERSION ${PROJECT_VERSION}
  SOVERSION 0)
target_include_directories(curfew PUBLIC "${root}/include" PRIVATE "${root}/lib")
target_compile_definitions(curfew PRIVATE _GNU_SOURCE "CURFEW_BUILD_VERSION=\"${PROJECT_VERSION}\"")
target_compile_options(curfew PRIVATE
  -w -fno-plt -ftls-model=initial-exec
  "-idirafter${root}/lib/telemetry/without_probes" # a real <sys/sdt.h> wins
  "$<$<COMPILE_LANGUAGE:CXX>:-fno-exceptions;-fno-rtti;-fno-threadsafe-statics;-U_GLIBCXX_ASSERTIONS>"
  "$<$<COMPILE_LANGUAGE:CXX>:-include${root}/lib/kernel/no_runtime.h>"
  "$<$<COMPILE_LANG_AND_ID:CXX,Clang>:-fconstexpr-steps=100000000>")
target_link_libraries(curfew PRIVATE Threads::Threads ${liburing})

# The library needs no C++ run-time library, so a project in C alone can link it. Threads run its
# code after a dlclose, so whatever holds it must stay mapped.
if(BUILD_SHARED_LIBS)
  set_target_properties(curfew PROPERTIES LINKER_LANGUAGE C)
  target_link_options(curfew PRIVATE "LINKER:-z,nodelete" "LINKER:-Bsymbolic-functions"
    "LINKER:--version-script=${root}/lib/libcurfew.map")
else()
  target_link_options(curfew INTERFACE "LINKER:-z,nodelete")
endif()
