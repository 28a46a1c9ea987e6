# `cmake --install`. The paths are worked out as it runs, so that its --prefix is honoured.

install(TARGETS idmux DESTINATION bin)
install(FILES conf/description.schema.json DESTINATION share/idmux)
install(CODE "
  set(PROJECT_VERSION [[${PROJECT_VERSION}]])
  set(source [[${PROJECT_SOURCE_DIR}]])
  set(generated [[${PROJECT_BINARY_DIR}/generated]])")
install(CODE [[
  get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
  string(REGEX REPLACE "/$" "" prefix "${prefix}")
  set(IDMUX_BINARY "${prefix}/bin/idmux")

  # A system-wide installation keeps its configuration where the binary looks by default.
  if(prefix MATCHES "^(/usr(/local)?)?$")
    set(IDMUX_ETC /etc/idmux)
  else()
    set(IDMUX_ETC "${prefix}/etc/idmux")
  endif()

  configure_file("${source}/deploy/idmux.8.in" "${generated}/idmux.8" @ONLY)
  configure_file("${source}/deploy/systemd/idmux.service.in" "${generated}/idmux.service" @ONLY)
  file(INSTALL "${generated}/idmux.8" DESTINATION "${prefix}/share/man/man8")
  file(INSTALL "${generated}/idmux.service" DESTINATION "${prefix}/lib/systemd/system")
  file(INSTALL "${source}/deploy/systemd/sysusers.conf" DESTINATION "${prefix}/lib/sysusers.d"
       RENAME idmux.conf)

  # The operator's file: never replaced, and kept out of install_manifest.txt.
  if(EXISTS "$ENV{DESTDIR}${IDMUX_ETC}/idmux.yaml")
    message(STATUS "Keeping: $ENV{DESTDIR}${IDMUX_ETC}/idmux.yaml")
  else()
    message(STATUS "Installing: $ENV{DESTDIR}${IDMUX_ETC}/idmux.yaml")
    file(COPY "${source}/conf/idmux.yaml" DESTINATION "$ENV{DESTDIR}${IDMUX_ETC}"
         NO_SOURCE_PERMISSIONS)
  endif()
]])
