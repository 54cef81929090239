# Installs the library, the header, the shader includes, and the files for find_package and pkg-config.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(include_dir "${CMAKE_INSTALL_INCLUDEDIR}")
set(shader_dir "${CMAKE_INSTALL_DATADIR}/mipstream/shaders")
set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/mipstream")
set(link_dir "${CMAKE_INSTALL_LIBDIR}")
set(library_dir "${link_dir}")
if(import_library)
    set(library_dir "${CMAKE_INSTALL_BINDIR}")
    install(FILES "${built}/${import_library}" DESTINATION "${link_dir}")
endif()

if(kind STREQUAL "SHARED")
    install(PROGRAMS "${built}/${library}" DESTINATION "${library_dir}")
else()
    install(FILES "${built}/${library}" DESTINATION "${library_dir}")
endif()
install(FILES include/mipstream.h DESTINATION "${include_dir}")
file(GLOB shaders CONFIGURE_DEPENDS shaders/mipstream*.glsl shaders/mipstream*.hlsl)
install(FILES ${shaders} DESTINATION "${shader_dir}")
install(FILES LICENSE-APACHE LICENSE-MIT DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/mipstream")
install(DIRECTORY docs/ DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/mipstream")

configure_package_config_file(cmake/mipstream-config.cmake.in mipstream-config.cmake
    INSTALL_DESTINATION "${package_dir}" PATH_VARS include_dir shader_dir library_dir link_dir NO_SET_AND_CHECK_MACRO)
write_basic_package_version_file(mipstream-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/import.cmake "${PROJECT_BINARY_DIR}/mipstream-config.cmake"
    "${PROJECT_BINARY_DIR}/mipstream-config-version.cmake" DESTINATION "${package_dir}")

# Each path is relative to the .pc file, so that the installed tree can be moved.
set(pc_prefix "${CMAKE_INSTALL_PREFIX}")
cmake_path(RELATIVE_PATH pc_prefix BASE_DIRECTORY "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig")
foreach(name IN ITEMS include_dir link_dir shader_dir)
    cmake_path(APPEND pc_${name} "\${prefix}" "${${name}}")
endforeach()
list(JOIN native_libraries " " pc_libraries)
set(pc_definitions "")
if(kind STREQUAL "SHARED")
    set(pc_definitions -DMIPSTREAM_SHARED)
endif()
configure_file(cmake/mipstream.pc.in mipstream.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/mipstream.pc" DESTINATION "${link_dir}/pkgconfig")
