find_package(pybind11 3.0.2 CONFIG REQUIRED)

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
target_include_directories(_cpu PRIVATE ../include)
install(TARGETS _cpu DESTINATION dopt COMPONENT cpu)

file(GLOB binding_sources CONFIGURE_DEPENDS bind_*.cpp)
foreach(isa IN LISTS isas)
  pybind11_add_module(_core_${isa} NO_EXTRAS module.cpp ${binding_sources})
  target_link_libraries(_core_${isa} PRIVATE core_${isa})
  set_target_properties(_core_${isa} PROPERTIES UNITY_BUILD_BATCH_SIZE 0) # to read pybind11 once
  if(NOT MSVC) # the numerics are in the core; this compiles a quarter sooner, and calls as fast
    target_compile_options(_core_${isa} PRIVATE $<$<CONFIG:Release>:-O1>)
  endif()
  target_compile_definitions(_core_${isa} PRIVATE
    DOPT_MODULE=_core_${isa}
    DOPT_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # Export nothing else: the loader could bind another library to this module's vector code.
    set(exports ${CMAKE_CURRENT_BINARY_DIR}/exports_${isa}.map)
    file(CONFIGURE OUTPUT ${exports} CONTENT "{ global: PyInit_*; local: *; };\n")
    target_link_options(_core_${isa} PRIVATE LINKER:--version-script=${exports})
  endif()
  install(TARGETS _core_${isa} DESTINATION dopt)
endforeach()
