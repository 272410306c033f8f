# Each major version refuses a request for another, so ask for each in turn.
macro(ncbsbl_find_eigen)
  foreach(ncbsbl_eigen_version IN ITEMS 3.4 5)
    if(NOT TARGET Eigen3::Eigen)
      find_package(Eigen3 ${ncbsbl_eigen_version} CONFIG QUIET ${ARGV} CMAKE_FIND_ROOT_PATH_BOTH)
    endif()
  endforeach()
endmacro()

# Eigen 3.4 or 5, headers only: the parent project's, one from `pip install cmeel-eigen`, or the
# system's.
if(NOT TARGET Eigen3::Eigen)
  find_program(NCBSBL_HOST_PYTHON NAMES python python3 NO_CMAKE_FIND_ROOT_PATH)
  mark_as_advanced(NCBSBL_HOST_PYTHON)
  if(NCBSBL_HOST_PYTHON AND NOT SKBUILD)
    execute_process(
      COMMAND ${NCBSBL_HOST_PYTHON} -c "import sysconfig; print(sysconfig.get_path('purelib'))"
      OUTPUT_VARIABLE ncbsbl_site OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
  # A macro parses its arguments again, and would take a Windows path's backslashes for escapes.
  string(REPLACE "\\" "/" ncbsbl_site "${ncbsbl_site}")
  if(Eigen3_DIR)
    string(REPLACE "\\" "/" ncbsbl_eigen_dir "${Eigen3_DIR}")
    ncbsbl_find_eigen(PATHS ${ncbsbl_eigen_dir} NO_DEFAULT_PATH)
  endif()
  ncbsbl_find_eigen(HINTS ${ncbsbl_site} PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
  if(NOT TARGET Eigen3::Eigen)
    message(FATAL_ERROR "ncbsbl needs Eigen 3.4 or 5 to build. Run "
                        "`pip install \"cmeel-eigen>=3.4,<4\"`, "
                        "install your system's Eigen package, or set Eigen3_DIR.")
  endif()
endif()
get_target_property(ncbsbl_eigen_include Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
