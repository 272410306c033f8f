include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(ncbsbl_config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/ncbsbl)
install(TARGETS ncbsbl EXPORT ncbsbl-targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cpp/include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT ncbsbl-targets NAMESPACE ncbsbl:: DESTINATION ${ncbsbl_config_dir})
# A program that builds with one release builds with every later one.
write_basic_package_version_file(ncbsbl-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/ncbsbl-config.cmake ${PROJECT_BINARY_DIR}/ncbsbl-config-version.cmake
  DESTINATION ${ncbsbl_config_dir})
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})

# Its paths are relative to the file itself, so the installed folder can be moved.
file(RELATIVE_PATH ncbsbl_pc_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH ncbsbl_pc_include ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
if(ncbsbl_type STREQUAL "SHARED_LIBRARY")
  set(ncbsbl_pc_definitions " -DNCBSBL_SHARED")
elseif(NOT MSVC)
  set(ncbsbl_pc_threads -pthread)
endif()
configure_file(cmake/ncbsbl.pc.in ncbsbl.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/ncbsbl.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
