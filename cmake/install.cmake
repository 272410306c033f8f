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
