file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux") # counting allocations needs the GNU linker's --wrap
  list(FILTER test_sources EXCLUDE REGEX "allocation[^/]*$")
endif()

foreach(isa IN LISTS isas)
  add_executable(dopt_tests_${isa} main.cpp ${test_sources})
  target_link_libraries(dopt_tests_${isa} PRIVATE core_${isa})
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(dopt_tests_${isa} PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
  endif()
  if(isa STREQUAL "baseline") # runs anywhere, also where an emulator cannot start a second program
    add_test(NAME ${isa} COMMAND dopt_tests_${isa})
  else()
    add_test(NAME ${isa} COMMAND if_runnable ${isa} $<TARGET_FILE:dopt_tests_${isa}>)
    set_tests_properties(${isa} PROPERTIES SKIP_RETURN_CODE 77)
  endif()
endforeach()

add_executable(if_runnable if_runnable.cpp)
target_include_directories(if_runnable PRIVATE ../include)
if(WIN32 OR NOT CMAKE_CROSSCOMPILING)
  add_test(NAME launcher_keeps_the_exit_code COMMAND ${CMAKE_COMMAND}
    "-DEMULATOR=${CMAKE_CROSSCOMPILING_EMULATOR}" -DLAUNCHER=$<TARGET_FILE:if_runnable>
    -P ${CMAKE_CURRENT_SOURCE_DIR}/launcher_test.cmake)
endif()
