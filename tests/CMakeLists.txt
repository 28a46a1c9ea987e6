# The fuzzers are compiled in every build, so that they keep up with the code and can be linted,
# and linked only where there is libFuzzer.
file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/fuzz_*.c)
add_library(fuzz_fixture OBJECT fuzz/fixture.c)
target_link_libraries(fuzz_fixture PUBLIC idmux_core)

foreach(source ${fuzzers})
  get_filename_component(name ${source} NAME_WE)
  if(IDMUX_SANITIZE MATCHES "fuzzer")
    add_executable(${name} ${source})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name} OBJECT ${source})
  endif()
  target_link_libraries(${name} PRIVATE fuzz_fixture)
endforeach()

target_link_options(fuzz_config PRIVATE
  -Wl,--wrap=open64,--wrap=access,--wrap=stat64,--wrap=getenv,--wrap=metrics_label
  -Wl,--wrap=X509_STORE_set_default_paths)

target_link_options(fuzz_description PRIVATE
  -Wl,--wrap=access,--wrap=stat64,--wrap=getenv,--wrap=regcomp
  -Wl,--wrap=X509_STORE_set_default_paths)

if(NOT IDMUX_SANITIZE MATCHES "fuzzer")
  pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
  file(GLOB units CONFIGURE_DEPENDS unit/test_*.c)
  foreach(source ${units})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE idmux_core PkgConfig::CMOCKA)
    add_test(NAME ${name} COMMAND ${name})
  endforeach()
endif()
