file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux") # counting allocations needs the GNU linker's --wrap
  list(FILTER test_sources EXCLUDE REGEX "allocation[^/]*$")
endif()

foreach(isa IN LISTS DOPT_ISAS)
  add_executable(dopt_tests_${isa} main.cpp ${test_sources})
  target_link_libraries(dopt_tests_${isa} PRIVATE core_${isa})
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(dopt_tests_${isa} PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
  endif()
  add_test(NAME ${isa} COMMAND if_runnable ${isa} $<TARGET_FILE:dopt_tests_${isa}>)
  set_tests_properties(${isa} PROPERTIES SKIP_RETURN_CODE 77)
endforeach()

add_executable(if_runnable if_runnable.cpp)
target_include_directories(if_runnable PRIVATE ../include)
