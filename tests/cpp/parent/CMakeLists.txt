# A project that takes in ncbsbl's source tree, and checks that its own settings stay as they were.
# scripts/check-embedding builds it.
cmake_minimum_required(VERSION 3.21)
project(parent VERSION 1.0 LANGUAGES CXX)
include(FetchContent)
cmake_path(SET root NORMALIZE ${CMAKE_CURRENT_SOURCE_DIR}/../../..)

function(read_settings out)
  get_cmake_property(names VARIABLES)
  list(FILTER names INCLUDE REGEX
    "^BUILD_|^CMAKE_.*(FLAGS|BUILD_TYPE|CXX_STANDARD|EXTENSIONS|VISIBILITY|POSITION|INTERPROC|OUTPUT_DIR|RPATH)")
  list(REMOVE_DUPLICATES names)
  foreach(name IN LISTS names)
    string(APPEND settings "${name}=${${name}}\n")
  endforeach()
  set(${out} "${settings}" PARENT_SCOPE)
endfunction()

read_settings(before)
if(ROUTE STREQUAL "add_subdirectory")
  add_subdirectory(${root} ncbsbl)
elseif(ROUTE STREQUAL "FetchContent")
  FetchContent_Declare(ncbsbl SOURCE_DIR ${root})
  FetchContent_MakeAvailable(ncbsbl)
endif()
read_settings(after)
if(NOT before STREQUAL after)
  message(FATAL_ERROR "ncbsbl changed the parent's settings from\n${before}to\n${after}")
endif()

add_executable(frame_loop ${root}/cpp/examples/frame_loop.cpp)
set_target_properties(frame_loop PROPERTIES EXPORT_COMPILE_COMMANDS ON)
target_compile_features(frame_loop PRIVATE cxx_std_17)
if(ROUTE)
  target_link_libraries(frame_loop PRIVATE ncbsbl::ncbsbl)
else()  # The command line to compare with: all that ncbsbl may add is its headers.
  target_include_directories(frame_loop PRIVATE ${root}/cpp/include)
endif()
