if(WIN32)  # Beside the DLL, if there is one.
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()

add_library(scene OBJECT scene.cpp)
ncbsbl_configure(scene)
target_link_libraries(scene PRIVATE ncbsbl::ncbsbl)

# The arguments after the name are libraries, in link order.
function(ncbsbl_add_test name)
  add_executable(test_${name})
  ncbsbl_configure(test_${name})
  target_link_libraries(test_${name} PRIVATE ${ARGN})
  add_test(NAME ${name} COMMAND test_${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77)
endfunction()

foreach(name IN ITEMS estimates interface batch receivers radar wideband)
  ncbsbl_add_test(${name} scene ncbsbl::ncbsbl Threads::Threads)
  target_sources(test_${name} PRIVATE test_${name}.cpp)
endforeach()

ncbsbl_add_test(no_exceptions ncbsbl::ncbsbl)
target_sources(test_no_exceptions PRIVATE test_no_exceptions.cpp)
target_compile_options(test_no_exceptions PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-fno-exceptions>)

# A program cannot replace the operator new of a Windows DLL.
if(NOT (WIN32 AND ncbsbl_type STREQUAL "SHARED_LIBRARY"))
  ncbsbl_add_test(allocation scene ncbsbl::ncbsbl)
  target_sources(test_allocation PRIVATE test_allocation.cpp heap_counter.cpp)
endif()

# These call private code, which a shared library hides. Eigen checks their shapes in every build.
if(ncbsbl_type STREQUAL "STATIC_LIBRARY")
  foreach(name IN ITEMS derivatives kernels search)
    ncbsbl_add_test(${name} scene ncbsbl::ncbsbl)
    target_sources(test_${name} PRIVATE test_${name}.cpp)
    ncbsbl_configure_engine(test_${name} tested)
    target_compile_options(test_${name} PRIVATE -UNDEBUG $<$<NOT:$<BOOL:${MSVC}>>:-O1>
      $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)  # Eigen 5's dot product sets it off at -O1.
  endforeach()

  foreach(name IN ITEMS portable avx2 avx512)
    if(TARGET ncbsbl_${name})
      add_executable(kernels_${name} EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/kernels.cpp)
      ncbsbl_configure_engine(kernels_${name} ${name})
      target_link_libraries(kernels_${name} PRIVATE ncbsbl::ncbsbl)
      set_target_properties(kernels_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
    endif()
  endforeach()
endif()

add_test(NAME eigen_versions COMMAND ${CMAKE_COMMAND} -DSOURCE=${PROJECT_SOURCE_DIR}
  -DGENERATOR=${CMAKE_GENERATOR} -DMAKE=${CMAKE_MAKE_PROGRAM}
  -DWORK=${CMAKE_CURRENT_BINARY_DIR}/eigen_versions -P ${CMAKE_CURRENT_SOURCE_DIR}/check_eigen.cmake)

# Hosts with an Eigen of their own, built for narrower and for wider registers than our set-up code.
if(NOT MSVC)
  add_library(host_main OBJECT test_host.cpp)
  ncbsbl_configure(host_main)
  target_link_libraries(host_main PRIVATE ncbsbl::ncbsbl)
  set(hosts baseline)
  if(TARGET ncbsbl_avx2)
    list(APPEND hosts avx2)
  endif()
  foreach(host IN LISTS hosts)
    add_library(host_${host} STATIC host.cpp)
    target_compile_features(host_${host} PRIVATE cxx_std_17)
    target_include_directories(host_${host} SYSTEM PRIVATE ${ncbsbl_eigen_include})
    target_compile_options(host_${host} PRIVATE -O0 -g0 -fno-sanitize=all ${ncbsbl_${host}_flags})
    ncbsbl_add_test(host_${host}_first host_main scene host_${host} ncbsbl)
    ncbsbl_add_test(host_${host}_last host_main scene ncbsbl host_${host})
  endforeach()
endif()

if(TARGET ncbsbl_avx2 AND CMAKE_NM AND NOT MSVC)
  function(ncbsbl_add_symbol_test test object name)
    add_test(NAME ${test} COMMAND ${CMAKE_COMMAND} -DNM=${CMAKE_NM} -DNAME=${name}
      "-DOBJECT=$<TARGET_OBJECTS:${object}>" -P ${CMAKE_CURRENT_SOURCE_DIR}/check_symbols.cmake)
  endfunction()
  ncbsbl_add_symbol_test(symbols_avx2 ncbsbl_avx2 avx2)
  if(TARGET ncbsbl_avx512)
    ncbsbl_add_symbol_test(symbols_avx512 ncbsbl_avx512 avx512)
  endif()
  ncbsbl_add_symbol_test(symbols_check_can_fail host_avx2 avx2)
  set_tests_properties(symbols_check_can_fail PROPERTIES
    PASS_REGULAR_EXPRESSION "Code outside.*5Eigen")
endif()

add_executable(latency ${PROJECT_SOURCE_DIR}/bench/latency.cpp)
ncbsbl_configure(latency)
target_link_libraries(latency PRIVATE ncbsbl::ncbsbl)
set_target_properties(latency PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

if(UNIX)
  add_executable(stack EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/stack.cpp)
  ncbsbl_configure(stack)
  target_link_libraries(stack PRIVATE scene ncbsbl::ncbsbl Threads::Threads)
  set_target_properties(stack PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()

add_executable(rival EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/rival.cpp)
target_link_libraries(rival PRIVATE ncbsbl::ncbsbl Eigen3::Eigen)
target_compile_options(rival PRIVATE $<IF:$<BOOL:${MSVC}>,/arch:AVX2,-march=native>)
set_target_properties(rival PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
