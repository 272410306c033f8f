cmake_minimum_required(VERSION 3.21...4.1)

file(STRINGS pyproject.toml ncbsbl_version REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" ncbsbl_version "${ncbsbl_version}")
project(ncbsbl VERSION ${ncbsbl_version} LANGUAGES CXX)

option(NCBSBL_PYTHON "Build the Python extension" OFF)
option(NCBSBL_TESTS "Build the C++ tests and the benchmark" OFF)
option(NCBSBL_WERROR "Make compiler warnings errors" OFF)
option(NCBSBL_INSTALL "Install the C++ package" ${PROJECT_IS_TOP_LEVEL})
set(ncbsbl_default_engines portable avx2 avx512)
if(DEFINED ENV{NCBSBL_ENGINES})  # So that `pip install` can be told too.
  set(ncbsbl_default_engines "$ENV{NCBSBL_ENGINES}")
endif()
set(NCBSBL_ENGINES "${ncbsbl_default_engines}" CACHE STRING "The instruction sets to build for on x86-64")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

find_package(Threads REQUIRED)
include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

if(NCBSBL_PYTHON)
  set(ncbsbl_kind STATIC)
endif()
add_library(ncbsbl ${ncbsbl_kind}
  cpp/src/api/array.cpp
  cpp/src/api/batch.cpp
  cpp/src/api/dispatch.cpp
  cpp/src/api/estimator.cpp
  cpp/src/api/peaks.cpp
  cpp/src/api/solver.cpp
  cpp/src/api/team.cpp
  cpp/src/api/wideband.cpp
  cpp/src/common/basics.cpp
  cpp/src/common/deadline.cpp
  cpp/src/common/factor_analysis.cpp
  cpp/src/common/significance.cpp
  cpp/src/geometry/aliases.cpp
  cpp/src/geometry/beam_table.cpp
  cpp/src/geometry/bounce_table.cpp
  cpp/src/geometry/channel_groups.cpp
  cpp/src/geometry/cosine_terms.cpp
  cpp/src/geometry/dictionary.cpp
  cpp/src/geometry/grid.cpp
  cpp/src/geometry/knots.cpp
  cpp/src/geometry/manifold.cpp
  cpp/src/geometry/near_field.cpp
  cpp/src/geometry/region.cpp
  cpp/src/geometry/table.cpp
  cpp/src/plan/background.cpp
  cpp/src/plan/path_plan.cpp
  cpp/src/plan/plan.cpp
  cpp/src/plan/wideband_plan.cpp)
add_library(ncbsbl::ncbsbl ALIAS ncbsbl)
ncbsbl_configure_core(ncbsbl setup)
target_compile_options(ncbsbl PRIVATE ${ncbsbl_setup_flags})
# All but the batches, so that a program that has none links no threads.
ncbsbl_compile_together(ncbsbl setup
  "/(common|geometry|plan)/|/api/(array|dispatch|estimator|peaks|solver|wideband)")
ncbsbl_compile_together(ncbsbl batches "/api/(batch|team)")
target_include_directories(ncbsbl PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_compile_features(ncbsbl PUBLIC cxx_std_17)
target_link_libraries(ncbsbl PRIVATE Threads::Threads)
set_target_properties(ncbsbl PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
get_target_property(ncbsbl_type ncbsbl TYPE)
if(ncbsbl_type STREQUAL "SHARED_LIBRARY")
  target_compile_definitions(ncbsbl PUBLIC NCBSBL_SHARED PRIVATE NCBSBL_BUILDING)
  if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
    set(ncbsbl_exports ${PROJECT_SOURCE_DIR}/cmake/exports.map)
    target_link_options(ncbsbl PRIVATE LINKER:--version-script=${ncbsbl_exports})
    set_target_properties(ncbsbl PROPERTIES LINK_DEPENDS ${ncbsbl_exports})
  endif()
endif()
ncbsbl_add_engines()

if(NCBSBL_PYTHON)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 2.13 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS cpp/bindings/module.cpp)
  ncbsbl_configure(_core)
  target_compile_options(_core PRIVATE ${ncbsbl_binding_flags})
  target_include_directories(_core PRIVATE cpp/src)
  target_link_libraries(_core PRIVATE ncbsbl)
  install(TARGETS _core DESTINATION ncbsbl)
elseif(NCBSBL_INSTALL)
  include(cmake/install.cmake)
endif()

if(NCBSBL_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
