# Fails if OBJECT, built for the instruction set NAME, holds code that could run without a check of
# the processor: a function that other objects could share by name, or a static initialiser.
#
#   cmake -DNM=nm -DOBJECT=engine.cpp.o -DNAME=avx2 -P check_symbols.cmake
cmake_minimum_required(VERSION 3.21)

execute_process(COMMAND ${NM} -P ${OBJECT} OUTPUT_VARIABLE table COMMAND_ERROR_IS_FATAL ANY)
string(REPLACE "\n" ";" symbols "${table}")

set(strays ${symbols})
list(FILTER strays INCLUDE REGEX "^[^ ]+ [TW] |_GLOBAL__sub_I")
# Both of the engine's namespaces hold its name. Clang's helper only calls std::terminate.
list(FILTER strays EXCLUDE REGEX "^[^ ]*(${NAME}|__clang_call_terminate)")
if(strays)
  list(JOIN strays "\n  " strays)
  message(FATAL_ERROR "Code outside the ${NAME} namespaces; inline it or move it inside:\n  ${strays}")
endif()

if(NOT table MATCHES "${NAME}10new_engine")
  message(FATAL_ERROR "${OBJECT} is not the ${NAME} engine")
endif()
