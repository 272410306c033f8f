# Compiler settings. All are private to our targets, so a parent project keeps its own.

if(MSVC)
  # Without optimisation MSVC inlines nothing, and it refuses to optimise one file of a Debug build.
  # The wide engines would then share their standard-library code, so only these builds use them.
  set(ncbsbl_use_wide $<CONFIG:Release,RelWithDebInfo>)
  # An engine is one object file, whose templates can pass the usual limit of 65,279 sections.
  set(ncbsbl_engine_flags /bigobj /Zc:inline /GL- $<${ncbsbl_use_wide}:/Ob2>)
  set(ncbsbl_avx2_flags $<${ncbsbl_use_wide}:/arch:AVX2>)
  set(ncbsbl_avx512_flags $<${ncbsbl_use_wide}:/arch:AVX512>)
else()
  # Optimised in every build type: what is not inlined from the standard library is a weak symbol.
  # And no link-time optimisation, which would mix the instruction sets.
  set(ncbsbl_use_wide 1)
  set(ncbsbl_engine_flags $<IF:$<CONFIG:Release,RelWithDebInfo>,-O3,-O2> -finline-functions -fno-lto)
  set(ncbsbl_avx2_flags -mavx2 -mfma)
  set(ncbsbl_avx512_flags ${ncbsbl_avx2_flags} -mavx512f -mavx512dq -mavx512vl)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC's own vector types and AVX-512 headers set these off.
  list(APPEND ncbsbl_engine_flags -Wno-ignored-attributes)
  # It would turn loops over one or two registers into calls of memset and memmove.
  list(APPEND ncbsbl_engine_flags -fno-tree-loop-distribute-patterns)
  # Nothing reads the floating-point flags, so both sides of a choice may be worked out.
  list(APPEND ncbsbl_engine_flags -fno-trapping-math)
  # The hot loops are written in vector registers, and the rest are short. So -O3, and these passes
  # of -O2, take a third of the build and gain no speed. Loops of a fixed length are still unrolled.
  set(ncbsbl_lean -O2 -fno-code-hoisting -fno-crossjumping -fno-cse-follow-jumps -fno-dse -fno-gcse
    -fno-ipa-cp -fno-ipa-icf -fno-partial-inlining -fno-rerun-cse-after-loop -fno-tree-pre
    -fno-tree-pta -fno-tree-tail-merge -fno-tree-vrp)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")  # These order the instructions themselves.
    list(APPEND ncbsbl_lean -fno-schedule-insns2)
    # `rep stos` takes longer to start than memset takes to clear a small struct.
    list(APPEND ncbsbl_lean -mstringop-strategy=libcall)
  endif()
  list(APPEND ncbsbl_engine_flags ${ncbsbl_lean} -fpeel-loops -fopenmp-simd)
  # It would load neighbouring scalars as one register, which must wait for their separate stores.
  list(APPEND ncbsbl_engine_flags -fno-tree-slp-vectorize)
  set(ncbsbl_setup_flags "$<$<CONFIG:Release>:${ncbsbl_lean}>")
  set(ncbsbl_binding_flags $<$<CONFIG:Release>:-O1>)
  if(CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    # It would copy a register in halves, which the next load of the whole must wait for.
    list(APPEND ncbsbl_avx2_flags -mmove-max=256 -mstore-max=256)
  endif()
  list(APPEND ncbsbl_avx512_flags -Wno-maybe-uninitialized -Wno-uninitialized)
  if(WIN32)  # MinGW spills wide registers to a stack that it does not align.
    list(APPEND ncbsbl_avx2_flags -Wa,-muse-unaligned-vector-move)
    list(APPEND ncbsbl_avx512_flags -Wa,-muse-unaligned-vector-move)
  endif()
elseif(NOT MSVC AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND
       CMAKE_CXX_COMPILER_VERSION MATCHES "^(18|19|20)\\.")
  # These make 512-bit registers a feature of their own, which Zig's driver leaves off.
  list(APPEND ncbsbl_avx512_flags -mevex512)
endif()

list(APPEND ncbsbl_engine_flags ${ncbsbl_extra_engine_flags})  # scripts/check-embedding sets these.

function(ncbsbl_configure target)
  target_compile_features(${target} PRIVATE cxx_std_17)
  set_target_properties(${target} PROPERTIES
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON POSITION_INDEPENDENT_CODE ON
    UNITY_BUILD OFF)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /permissive- /utf-8 /fp:precise
      $<$<BOOL:${NCBSBL_WERROR}>:/WX>)
  else()
    # Fast maths, inherited from a parent, would remove the checks for NaN and break the sine.
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -fno-fast-math -fno-math-errno
      $<$<BOOL:${NCBSBL_WERROR}>:-Werror>)
  endif()
endfunction()

# Eigen built under two sets of -m flags shares weak symbols, and the linker keeps either copy. A
# namespace of its own for each build keeps ours apart, from each other and from a host's.
function(ncbsbl_configure_core target name)
  ncbsbl_configure(${target})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/cpp/src)
  target_include_directories(${target} SYSTEM PRIVATE ${ncbsbl_eigen_include})
  # Set-up code throws, and `create` catches, also in a parent that has turned exceptions off.
  target_compile_options(${target} PRIVATE $<IF:$<BOOL:${MSVC}>,/EHsc,-fexceptions>)
  target_compile_definitions(${target} PRIVATE Eigen=ncbsbl_eigen_${name} EIGEN_MPL2_ONLY)
endfunction()

# Any target built from the engine's headers, for the instruction set `name`.
function(ncbsbl_configure_engine target name)
  ncbsbl_configure_core(${target} ${name})
  target_compile_definitions(${target} PRIVATE NCBSBL_ENGINE=${name})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/cpp/include)
  target_compile_options(${target} PRIVATE ${ncbsbl_engine_flags} ${ncbsbl_${name}_flags})
  set_target_properties(${target} PROPERTIES INTERPROCEDURAL_OPTIMIZATION OFF)
endfunction()

# Compiles the target's sources that match `pattern` as one file, so that their headers and templates
# are compiled once.
function(ncbsbl_compile_together target group pattern)
  get_target_property(sources ${target} SOURCES)
  list(FILTER sources INCLUDE REGEX ${pattern})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
endfunction()

function(ncbsbl_add_engines)
  include(CheckCXXSourceCompiles)
  check_cxx_source_compiles("
    #if !(defined(__x86_64__) || defined(_M_X64)) || defined(_M_ARM64EC)
    #error
    #endif
    int main() {}" NCBSBL_X86_64)
  set(engines ${NCBSBL_ENGINES})
  set(unknown ${engines})
  list(REMOVE_ITEM unknown portable avx2 avx512)
  if(unknown OR NOT engines)
    message(FATAL_ERROR "NCBSBL_ENGINES is \"${NCBSBL_ENGINES}\". List one or more of portable, "
                        "avx2 and avx512, with semicolons between.")
  endif()
  if(NOT NCBSBL_X86_64)
    set(engines portable)
  elseif(MSVC)  # Its Debug builds can use no other.
    list(APPEND engines portable)
  endif()
  list(REMOVE_DUPLICATES engines)
  foreach(name IN LISTS engines)
    string(TOUPPER ${name} upper)
    target_compile_definitions(ncbsbl PRIVATE
      $<$<OR:$<STREQUAL:${name},portable>,${ncbsbl_use_wide}>:NCBSBL_WITH_${upper}>)
    add_library(ncbsbl_${name} OBJECT ${PROJECT_SOURCE_DIR}/cpp/src/engine/engine.cpp
      ${PROJECT_SOURCE_DIR}/cpp/src/engine/cells/engine.cpp
      ${PROJECT_SOURCE_DIR}/cpp/src/engine/paths/path_solver.cpp
      ${PROJECT_SOURCE_DIR}/cpp/src/engine/wideband/engine.cpp)
    ncbsbl_configure_engine(ncbsbl_${name} ${name})
    ncbsbl_compile_together(ncbsbl_${name} frames "/(engine|wideband)/engine.cpp$")
    ncbsbl_compile_together(ncbsbl_${name} cells "/(cells/engine|path_solver).cpp$")
    target_sources(ncbsbl PRIVATE $<TARGET_OBJECTS:ncbsbl_${name}>)
  endforeach()
endfunction()
