cmake_minimum_required(VERSION 3.21...3.31)
project(viewer LANGUAGES CXX)

if(NOT TARGET mipstream::mipstream)
    find_package(mipstream REQUIRED)
endif()
find_package(SDL2 REQUIRED)
find_package(Vulkan 1.2 REQUIRED)

add_executable(viewer device.cpp main.cpp options.cpp renderer.cpp scene.cpp screenshot.cpp swapchain.cpp)
target_compile_features(viewer PRIVATE cxx_std_17)
target_compile_definitions(viewer PRIVATE SDL_MAIN_HANDLED)
target_link_libraries(viewer PRIVATE mipstream::mipstream SDL2::SDL2 Vulkan::Vulkan)

# The SPIR-V is compiled into the program. It comes ready-made, so a shader compiler is needed only to change it.
option(VIEWER_COMPILE_SHADERS "Compile shaders/ with glslangValidator, and not use shaders/spirv" OFF)
if(VIEWER_COMPILE_SHADERS)
    find_program(GLSLANG_VALIDATOR glslangValidator HINTS "$ENV{VULKAN_SDK}/bin" REQUIRED)
    foreach(stage IN ITEMS vert frag)
        set(source "${CMAKE_CURRENT_SOURCE_DIR}/shaders/tile.${stage}")
        add_custom_command(OUTPUT tile.${stage}.inc
            COMMAND "${GLSLANG_VALIDATOR}" --quiet --target-env vulkan1.2 -x "-I${mipstream_SHADER_DIR}" "${source}"
                -o tile.${stage}.inc
            DEPENDS "${source}" shaders/tile.glsl "${mipstream_SHADER_DIR}/mipstream.glsl" VERBATIM)
        target_sources(viewer PRIVATE tile.${stage}.inc)
    endforeach()
    target_include_directories(viewer PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
else()
    target_include_directories(viewer PRIVATE shaders/spirv)
endif()

if(WIN32)
    add_custom_command(TARGET viewer POST_BUILD
        COMMAND "${CMAKE_COMMAND}" -E "$<IF:$<BOOL:$<TARGET_RUNTIME_DLLS:viewer>>,copy_if_different,true>"
            "$<TARGET_RUNTIME_DLLS:viewer>" "$<TARGET_FILE_DIR:viewer>"
        COMMAND_EXPAND_LISTS VERBATIM)
endif()
