# The C API's tests, built as a user's project. ci/cpp runs them.
cmake_minimum_required(VERSION 3.21...3.31)
project(mipstream_tests LANGUAGES C)

if(MIPSTREAM_SOURCE)
    add_subdirectory("${MIPSTREAM_SOURCE}" mipstream)
else()
    find_package(mipstream 0.1 REQUIRED)
endif()
if(NOT EXISTS "${mipstream_SHADER_DIR}/mipstream.glsl" OR NOT EXISTS "${mipstream_SHADER_DIR}/mipstream.hlsl")
    message(FATAL_ERROR "The shader includes are not in `${mipstream_SHADER_DIR}`.")
endif()

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -Wpedantic -Werror)

add_executable(smallest smallest.c)
target_link_libraries(smallest PRIVATE mipstream::mipstream)

# It links to no Vulkan loader.
find_package(Threads REQUIRED)
add_executable(api main.c rig.c dds.c boundary.c guest.c memory.c reports.c sources.c streaming.c)
target_link_libraries(api PRIVATE mipstream::mipstream Threads::Threads ${CMAKE_DL_LIBS})

add_executable(picture picture.c dds.c)
