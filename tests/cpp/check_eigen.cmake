# Checks which versions of Eigen the build accepts, on packages that hold a version and no headers.
#
#   cmake -DSOURCE=checkout -DWORK=scratch -DGENERATOR=Ninja -DMAKE=ninja -P check_eigen.cmake
cmake_minimum_required(VERSION 3.21)
include(CMakePackageConfigHelpers)

file(REMOVE_RECURSE ${WORK})
file(WRITE ${WORK}/CMakeLists.txt "cmake_minimum_required(VERSION 3.21)
project(probe NONE)
include(\"${SOURCE}/cmake/dependencies.cmake\")
message(STATUS \"took \${ncbsbl_eigen_include}\")
")

function(check version expected)
  set(package ${WORK}/${version})
  file(WRITE ${package}/Eigen3Config.cmake "add_library(Eigen3::Eigen INTERFACE IMPORTED)
set_target_properties(Eigen3::Eigen PROPERTIES INTERFACE_INCLUDE_DIRECTORIES /stand-in)
")
  write_basic_package_version_file(${package}/Eigen3ConfigVersion.cmake VERSION ${version}
    COMPATIBILITY SameMajorVersion ARCH_INDEPENDENT)
  execute_process(COMMAND ${CMAKE_COMMAND} -S ${WORK} -B ${package}/build -G ${GENERATOR}
    -DCMAKE_MAKE_PROGRAM=${MAKE} -DEigen3_DIR=${package} OUTPUT_VARIABLE log ERROR_VARIABLE log)
  set(outcome refused)
  if(log MATCHES "took /stand-in")
    set(outcome taken)
  endif()
  if(NOT outcome STREQUAL expected)
    message(FATAL_ERROR "Eigen ${version} was ${outcome}:\n${log}")
  endif()
endfunction()

check(3.3.9 refused)
check(3.4.0 taken)
check(5.0.1 taken)
check(6.0.0 refused)
