cmake_minimum_required(VERSION 3.18)
project(idmux VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "One /users API in front of several identity vendors")

set(IDMUX_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")
option(IDMUX_WERROR "Treat warnings as errors" ON)
option(IDMUX_TESTS "Build the unit tests, and with IDMUX_SANITIZE=fuzzer-no-link,... the fuzzers" OFF)
option(IDMUX_TEST_CLOCK "Also link idmux-test-clock, which is for tests and never installed" ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()

# Assertions guard invariants, never input, and stay on in every build.
string(REPLACE "-DNDEBUG" "" CMAKE_C_FLAGS_RELWITHDEBINFO "${CMAKE_C_FLAGS_RELWITHDEBINFO}")
string(REPLACE "-DNDEBUG" "" CMAKE_C_FLAGS_RELEASE "${CMAKE_C_FLAGS_RELEASE}")

set(CMAKE_C_STANDARD 11)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBS REQUIRED IMPORTED_TARGET
  libevent_core>=2.1 evhtp jansson>=2.14 hiredis openssl>=3 libcurl>=7.87 yaml-0.1)

add_compile_definitions(_GNU_SOURCE IDMUX_VERSION="${PROJECT_VERSION}")
add_compile_options(
  -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla
  $<$<BOOL:${IDMUX_WERROR}>:-Werror>
  # Callbacks share signatures, and table rows leave out the members that are zero.
  -Wno-unused-parameter -Wno-missing-field-initializers
  -ffile-prefix-map=${PROJECT_SOURCE_DIR}=.)

add_compile_options(-fPIE -fstack-protector-strong -fstack-clash-protection)
add_link_options(-pie -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed)

if(IDMUX_SANITIZE)
  add_compile_options(-O1 -fsanitize=${IDMUX_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${IDMUX_SANITIZE})
elseif(NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
  add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS gateway/*.c adapters/*.c)
list(REMOVE_ITEM sources ${PROJECT_SOURCE_DIR}/gateway/main.c)

# Sets `initializer` to the C text that fills a char array with a file and a NUL.
function(read_initializer file)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  file(READ ${file} bytes HEX)
  string(REGEX REPLACE "(..)" "'\\\\x\\1'," bytes "${bytes}")
  set(initializer "{${bytes}0}" PARENT_SCOPE)
endfunction()

# Builds a text file into the binary as `const char SYMBOL[]`.
function(embed symbol file)
  read_initializer(${file})
  file(CONFIGURE OUTPUT ${symbol}.c CONTENT "const char ${symbol}[] = ${initializer};\n")
  set(sources ${sources} ${PROJECT_BINARY_DIR}/${symbol}.c PARENT_SCOPE)
endfunction()

embed(embedded_openapi_yaml conf/openapi.yaml)
embed(embedded_console_html gateway/api/routes/console.html)

# Each description in the catalog becomes a provider type of its file's name.
file(GLOB descriptions CONFIGURE_DEPENDS adapters/catalog/*.yaml)
set(entries "")
foreach(description ${descriptions})
  get_filename_component(type ${description} NAME_WE)
  read_initializer(${description})
  string(APPEND entries "{\"${type}\", (const char[])${initializer}},\n")
endforeach()
file(CONFIGURE OUTPUT embedded_catalog.c CONTENT "#include \"adapters/rest/catalog.h\"
const struct catalog_entry catalog[] = {\n${entries}{0}};\n")
list(APPEND sources ${PROJECT_BINARY_DIR}/embedded_catalog.c)

# All but main(), so that the unit tests and the fuzzers can link to it.
add_library(idmux_core STATIC ${sources})
target_include_directories(idmux_core PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(idmux_core PUBLIC PkgConfig::LIBS Threads::Threads)

# mimalloc replaces malloc() for the whole process (docs/performance.md). The sanitizers bring an
# allocator of their own.
if(NOT IDMUX_SANITIZE)
  find_library(MIMALLOC_LIBRARY mimalloc REQUIRED)
  target_link_libraries(idmux_core PUBLIC ${MIMALLOC_LIBRARY})
  set_property(SOURCE gateway/process/runtime.c PROPERTY COMPILE_DEFINITIONS IDMUX_MIMALLOC)
endif()

add_executable(idmux gateway/main.c)
target_link_libraries(idmux PRIVATE idmux_core)

# The same objects with clocks that tests can move. A container's build context has no tests/.
if(IDMUX_TEST_CLOCK AND EXISTS ${PROJECT_SOURCE_DIR}/tests/harness/movable_clock.c)
  add_executable(idmux-test-clock gateway/main.c tests/harness/movable_clock.c)
  target_link_libraries(idmux-test-clock PRIVATE idmux_core)
  target_link_options(idmux-test-clock PRIVATE
    -Wl,--wrap=clock_wall,--wrap=clock_steady,--wrap=clock_steady_us)
endif()

include(deploy/install.cmake OPTIONAL)

if(IDMUX_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
