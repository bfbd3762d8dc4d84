# Sets `isas`, the instruction sets to build, from DOPT_ISAS, and flags_<isa> for each.

set(available_isas baseline)
if(MSVC)
  if(CMAKE_CXX_COMPILER_ARCHITECTURE_ID STREQUAL "x64")
    list(APPEND available_isas avx2)
    set(flags_avx2 /arch:AVX2)
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64"
       AND NOT WIN32) # MinGW misaligns AVX values on the stack
  list(APPEND available_isas avx2 avx512)
  set(flags_avx2 -mavx2 -mfma)
  set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl)
endif()

if(DOPT_ISAS STREQUAL "all")
  set(isas ${available_isas})
elseif(DOPT_ISAS STREQUAL "native")
  try_run(status compiled ${PROJECT_BINARY_DIR} ${CMAKE_CURRENT_LIST_DIR}/native_isa.cpp
    CMAKE_FLAGS -DINCLUDE_DIRECTORIES=${PROJECT_SOURCE_DIR}/cpp/include CXX_STANDARD 17
    COMPILE_OUTPUT_VARIABLE log RUN_OUTPUT_VARIABLE runnable)
  if(NOT compiled OR NOT status EQUAL 0)
    message(FATAL_ERROR "Could not ask the processor for its instruction sets:\n${log}")
  endif()
  foreach(isa IN LISTS runnable)
    if(isa IN_LIST available_isas)
      set(isas ${isa})
    endif()
  endforeach()
else()
  set(isas ${DOPT_ISAS})
  foreach(isa IN LISTS isas)
    if(NOT isa IN_LIST available_isas)
      message(FATAL_ERROR "DOPT_ISAS must be all, native or some of ${available_isas}, got ${isa}")
    endif()
  endforeach()
endif()
