# Defines mipstream::mipstream, alike in the source tree and once installed. The Vulkan headers are the user's own.
function(mipstream_import kind include_dir library import_library native_libraries)
    add_library(mipstream::mipstream ${kind} IMPORTED)
    set_target_properties(mipstream::mipstream PROPERTIES
        IMPORTED_LOCATION "${library}"
        INTERFACE_INCLUDE_DIRECTORIES "${include_dir}"
        INTERFACE_LINK_LIBRARIES "${native_libraries}")
    if(kind STREQUAL "SHARED")
        target_compile_definitions(mipstream::mipstream INTERFACE MIPSTREAM_SHARED)
        get_filename_component(name "${library}" NAME)
        if(WIN32)
            set_target_properties(mipstream::mipstream PROPERTIES IMPORTED_IMPLIB "${import_library}")
        elseif(APPLE)
            set_target_properties(mipstream::mipstream PROPERTIES IMPORTED_SONAME "@rpath/${name}")
        else()
            set_target_properties(mipstream::mipstream PROPERTIES IMPORTED_SONAME "${name}")
        endif()
    endif()
endfunction()
