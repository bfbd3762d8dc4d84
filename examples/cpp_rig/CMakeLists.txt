cmake_minimum_required(VERSION 3.21)
project(cpp_rig LANGUAGES CXX)

find_package(dopt CONFIG REQUIRED)
add_executable(cpp_rig main.cpp)
target_compile_features(cpp_rig PRIVATE cxx_std_17)
# Or dopt::core_avx2 or dopt::core_avx512, whose compiler flags then apply to this program too.
target_link_libraries(cpp_rig PRIVATE dopt::core_baseline)
