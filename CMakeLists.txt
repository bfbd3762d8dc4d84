cmake_minimum_required(VERSION 3.21...4.0)
project(dopt VERSION 0.4.0 LANGUAGES CXX)

option(DOPT_PYTHON "Build the Python modules" OFF)
option(DOPT_TESTS "Build the C++ tests" OFF)
option(DOPT_BENCH "Build the C++ benchmark" OFF)
option(DOPT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
option(DOPT_WERROR "Treat warnings as errors" OFF)
set(DOPT_ISAS all CACHE STRING
  "Instruction sets: all, native for this machine's best, or some of baseline;avx2;avx512")

include(tools/instruction_sets.cmake)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
# Nearly all compile time goes into instantiating Eigen's templates, which the sources of one unity
# file share. But GCC takes longer over each for every one that it has made already.
set(CMAKE_UNITY_BUILD_BATCH_SIZE 10 CACHE STRING "Sources that are compiled as one; 0 for all")
set(CMAKE_CXX_STANDARD 17) # of every target, also those that do not link the core
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden) # keeps one instruction set's code from another's
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

if(DOPT_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
endif()
set(eigen_dir ${PROJECT_SOURCE_DIR}/cpp/third_party/eigen)
if(NOT EXISTS ${eigen_dir}/Eigen/Core)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)
  execute_process(COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/tools/build_backend.py
                  COMMAND_ERROR_IS_FATAL ANY)
endif()

if(MSVC)
  add_compile_options(/utf-8 /bigobj)
elseif(DOPT_WERROR OR DOPT_TESTS)
  add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno $<$<BOOL:${DOPT_WERROR}>:-Werror>)
else()
  add_compile_options(-fno-math-errno)
endif()
if(NOT MSVC)
  add_compile_options(-fopenmp-simd) # marks the plain loops that must be vector code; no threads
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Else it vectorises a thousand remainders of Eigen's vector loops, for a sixth of the time.
  if(CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 11 AND NOT CMAKE_EXPORT_COMPILE_COMMANDS)
    add_compile_options(-fvect-cost-model=very-cheap)
  endif()
  # GCC 12 reports its own AVX-512 intrinsics as reading uninitialised values.
  add_compile_options(-Wno-maybe-uninitialized -Wno-uninitialized)
  # Collecting garbage among live templates costs a twelfth of the time. Clang's tools, which read
  # the exported commands, reject the flag.
  if(CMAKE_UNITY_BUILD AND NOT CMAKE_EXPORT_COMPILE_COMMANDS)
    add_compile_options(--param=ggc-min-heapsize=524288)
  endif()
endif()
if(DOPT_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/src/*.cpp)
set(common_headers <dopt/base/checks.hpp> <dopt/base/simd.hpp> <dopt/belief/belief.hpp>)
foreach(isa IN LISTS isas)
  add_library(core_${isa} STATIC ${core_sources})
  set_target_properties(core_${isa} PROPERTIES OUTPUT_NAME dopt_${isa})
  target_precompile_headers(core_${isa} PRIVATE ${common_headers})
  target_compile_features(core_${isa} PUBLIC cxx_std_17)
  # Eigen's types change with the instruction set, so whatever links the core gets its flags too.
  target_compile_options(core_${isa} PUBLIC ${flags_${isa}})
  target_compile_definitions(core_${isa} PUBLIC EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=64)
  target_link_options(core_${isa} PUBLIC $<$<PLATFORM_ID:Linux>:-pthread>)
  target_include_directories(core_${isa} PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include> $<INSTALL_INTERFACE:include>)
  target_include_directories(core_${isa} SYSTEM PUBLIC
    $<BUILD_INTERFACE:${eigen_dir}> $<INSTALL_INTERFACE:include/dopt/third_party>)
endforeach()

if(DOPT_PYTHON)
  add_subdirectory(cpp/bindings)
else()
  foreach(isa IN LISTS isas)
    install(TARGETS core_${isa} EXPORT dopt ARCHIVE DESTINATION lib)
  endforeach()
  install(DIRECTORY cpp/include/dopt DESTINATION include)
  install(DIRECTORY ${eigen_dir}/Eigen DESTINATION include/dopt/third_party)
  install(FILES LICENSE NOTICE DESTINATION share/dopt)
  install(EXPORT dopt NAMESPACE dopt:: FILE dopt-config.cmake DESTINATION lib/cmake/dopt)
endif()
if(DOPT_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
if(DOPT_BENCH)
  add_subdirectory(bench/cpp)
endif()
