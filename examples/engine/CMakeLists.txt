cmake_minimum_required(VERSION 3.21...3.31)
project(engine LANGUAGES CXX)

if(NOT TARGET mipstream::mipstream)
    find_package(mipstream REQUIRED)
endif()
find_package(Threads REQUIRED)
find_package(Vulkan 1.2 REQUIRED)

add_executable(engine content.cpp file_system.cpp game.cpp gpu.cpp main.cpp memory.cpp renderer.cpp)
target_compile_features(engine PRIVATE cxx_std_17)
target_link_libraries(engine PRIVATE mipstream::mipstream Threads::Threads Vulkan::Vulkan)
