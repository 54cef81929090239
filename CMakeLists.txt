# The C API, for C and C++ projects: see docs/c.md. Rust projects need none of this.
cmake_minimum_required(VERSION 3.21...3.31)

file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(mipstream VERSION ${version} DESCRIPTION "Texture mip streaming for Vulkan renderers" LANGUAGES C)

option(MIPSTREAM_SHARED "Give the shared library, and not the static one" ${BUILD_SHARED_LIBS})
option(MIPSTREAM_BASIS "Transcode Basis Universal files" ON)
option(MIPSTREAM_LIBZSTD "Build libzstd in. Otherwise a slower decoder in Rust unpacks Zstandard" ON)
option(MIPSTREAM_INSTALL "Install mipstream" ${PROJECT_IS_TOP_LEVEL})
set(MIPSTREAM_CARGO_PROFILE release CACHE STRING "Cargo's profile, for every configuration")
set(MIPSTREAM_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
set(MIPSTREAM_CARGO_TARGET "" CACHE STRING "Rust's target triple, if it is not found by itself")
set(MIPSTREAM_NATIVE_LIBRARIES "" CACHE STRING "What a static link needs, if rustc is not to be asked")

include(cmake/cargo.cmake)
include(cmake/import.cmake)

mipstream_import(${kind} "${PROJECT_SOURCE_DIR}/include" "${built}/${library}" "${built}/${import_library}"
    "${native_libraries}")
set_target_properties(mipstream::mipstream PROPERTIES IMPORTED_GLOBAL TRUE)
add_dependencies(mipstream::mipstream mipstream_cargo)
set(mipstream_SHADER_DIR "${PROJECT_SOURCE_DIR}/shaders" CACHE INTERNAL "The folder of the shader includes")

if(MIPSTREAM_INSTALL)
    include(cmake/install.cmake)
endif()
