# Adds the target mipstream_cargo, and sets `kind`, `built`, `library`, `import_library` and `native_libraries`.

# The one that a shell would run, or else rustup's, which an IDE's PATH may lack.
find_program(MIPSTREAM_CARGO cargo PATHS "$ENV{HOME}/.cargo/bin" "$ENV{USERPROFILE}/.cargo/bin"
    NO_CMAKE_PATH NO_CMAKE_SYSTEM_PATH NO_CMAKE_FIND_ROOT_PATH)
if(NOT MIPSTREAM_CARGO)
    message(FATAL_ERROR "mipstream is built with Rust 1.95 or later. Install it with rustup, or set MIPSTREAM_CARGO.")
endif()
cmake_path(GET MIPSTREAM_CARGO PARENT_PATH cargo_folder)
find_program(MIPSTREAM_RUSTC rustc HINTS "${cargo_folder}" NO_CMAKE_FIND_ROOT_PATH REQUIRED)

# On Windows, Rust's default target need not be of the C compiler's kind.
set(triple "${MIPSTREAM_CARGO_TARGET}")
if(NOT triple AND WIN32)
    if(CMAKE_SIZEOF_VOID_P EQUAL 4)
        set(triple i686)
    elseif(CMAKE_C_COMPILER_ARCHITECTURE_ID MATCHES "ARM64|aarch64")
        set(triple aarch64)
    else()
        set(triple x86_64)
    endif()
    if(MINGW)
        string(APPEND triple -pc-windows-gnu)
    else()
        string(APPEND triple -pc-windows-msvc)
    endif()
elseif(NOT triple AND CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "To cross-compile mipstream, set MIPSTREAM_CARGO_TARGET to Rust's name for the target.")
endif()

set(target_flag "")
set(environment "")
cmake_path(ABSOLUTE_PATH MIPSTREAM_CARGO_TARGET_DIR BASE_DIRECTORY "${PROJECT_BINARY_DIR}" OUTPUT_VARIABLE target_dir)
set(built "${target_dir}")
if(triple)
    set(target_flag --target ${triple})
    string(APPEND built "/${triple}")
    if(CMAKE_CROSSCOMPILING AND NOT triple MATCHES "msvc$")
        string(MAKE_C_IDENTIFIER "CARGO_TARGET_${triple}_LINKER" variable)
        string(TOUPPER "${variable}" variable)
        set(environment "${variable}=${CMAKE_C_COMPILER}")
    endif()
endif()
if(MIPSTREAM_CARGO_PROFILE STREQUAL "dev")
    string(APPEND built /debug)
else()
    string(APPEND built "/${MIPSTREAM_CARGO_PROFILE}")
endif()

set(import_library "")
set(native_libraries "")
if(MIPSTREAM_SHARED)
    set(kind SHARED)
    if(triple MATCHES "windows-msvc$")
        set(library mipstream_c.dll)
        set(import_library mipstream_c.dll.lib)
    elseif(WIN32)
        set(library mipstream_c.dll)
        set(import_library libmipstream_c.dll.a)
    else()
        set(library "libmipstream_c${CMAKE_SHARED_LIBRARY_SUFFIX}")
    endif()
else()
    set(kind STATIC)
    if(triple MATCHES "windows-msvc$")
        set(library mipstream_c.lib)
    else()
        set(library libmipstream_c.a)
    endif()
    set(native_libraries "${MIPSTREAM_NATIVE_LIBRARIES}")
endif()

# The dependencies link to nothing that Rust's standard library does not, so an empty crate gives the list.
if(kind STREQUAL "STATIC" AND NOT native_libraries)
    set(probe "${PROJECT_BINARY_DIR}/probe")
    file(WRITE "${probe}/probe.rs" "")
    execute_process(
        COMMAND "${MIPSTREAM_RUSTC}" ${target_flag} --crate-type staticlib --out-dir "${probe}"
            "--print=native-static-libs=${probe}/libraries" "${probe}/probe.rs"
        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" RESULT_VARIABLE failed ERROR_VARIABLE complaint)
    if(failed)
        message(FATAL_ERROR "rustc cannot build for this target:\n${complaint}")
    endif()
    file(READ "${probe}/libraries" native_libraries)
    file(REMOVE_RECURSE "${probe}")
    string(REGEX MATCHALL "(-framework )?[^ \r\n]+" native_libraries "${native_libraries}")
    # The compiler adds its own runtime, of the kind that the project has chosen.
    list(FILTER native_libraries EXCLUDE REGEX "^(/defaultlib:.*|(msvcrt|libcmt)\\.lib|-lc|-lgcc_s|-lgcc_eh|-lSystem)$")
endif()

# libzstd is built as the project's own C is, so that its objects suit the project's runtime and toolchain.
set(c_flags "${CMAKE_C_COMPILER_ARG1} ${CMAKE_C_FLAGS}")
if(CMAKE_SYSROOT)
    string(APPEND c_flags " \"${CMAKE_C_COMPILE_OPTIONS_SYSROOT}${CMAKE_SYSROOT}\"")
endif()
if(CMAKE_C_COMPILER_TARGET AND CMAKE_C_COMPILE_OPTIONS_TARGET)
    string(APPEND c_flags " ${CMAKE_C_COMPILE_OPTIONS_TARGET}${CMAKE_C_COMPILER_TARGET}")
endif()
set(runtime_flag "")
if(MSVC)
    # Objects that name no runtime link with the debug and the release one alike.
    string(APPEND c_flags " -w -Zl")
    set(runtime "${CMAKE_MSVC_RUNTIME_LIBRARY}")
    if((runtime AND NOT runtime MATCHES "DLL") OR "${CMAKE_C_FLAGS} ${CMAKE_C_FLAGS_RELEASE}" MATCHES "[-/]MT")
        set(runtime_flag --config "target.${triple}.rustflags=['-Ctarget-feature=+crt-static']")
    endif()
else()
    # Rust's link cannot take objects for link-time optimization, and the project's warnings are not for libzstd.
    string(APPEND c_flags " -w -fno-lto")
endif()
string(STRIP "${c_flags}" c_flags)
list(APPEND environment "CC=${CMAKE_C_COMPILER}" "CFLAGS=${c_flags}" CC_SHELL_ESCAPED_FLAGS=1)
if(CMAKE_AR)
    list(APPEND environment "AR=${CMAKE_AR}")
endif()
if(APPLE AND CMAKE_OSX_DEPLOYMENT_TARGET AND CMAKE_SYSTEM_NAME STREQUAL "Darwin")
    list(APPEND environment "MACOSX_DEPLOYMENT_TARGET=${CMAKE_OSX_DEPLOYMENT_TARGET}")
endif()

set(feature_flag --no-default-features)
if(MIPSTREAM_BASIS)
    list(APPEND feature_flag --features basis)
endif()
if(MIPSTREAM_LIBZSTD)
    list(APPEND feature_flag --features libzstd)
endif()
set(products ${library} ${import_library})
list(TRANSFORM products PREPEND "${built}/")

set(hide_symbols "")
if(kind STREQUAL "STATIC" AND CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF" AND CMAKE_LINKER AND CMAKE_OBJCOPY)
    set(hide_symbols COMMAND "${CMAKE_COMMAND}" "-DINPUT=${built}/${library}" "-DOUTPUT=${PROJECT_BINARY_DIR}/${library}"
        "-DHEADER=${PROJECT_SOURCE_DIR}/include/mipstream.h" "-DLINKER=${CMAKE_LINKER}" "-DOBJCOPY=${CMAKE_OBJCOPY}"
        "-DAR=${CMAKE_AR}" -P "${CMAKE_CURRENT_LIST_DIR}/hide.cmake")
    set(built "${PROJECT_BINARY_DIR}")
    list(APPEND products "${built}/${library}")
endif()

# It runs in every build, because only cargo knows what is out of date.
add_custom_target(mipstream_cargo ALL
    COMMAND "${CMAKE_COMMAND}" -E env ${environment} "${MIPSTREAM_CARGO}" build --locked --package mipstream-capi
        --profile "${MIPSTREAM_CARGO_PROFILE}" --target-dir "${target_dir}" ${target_flag} ${feature_flag}
        ${runtime_flag}
    ${hide_symbols}
    BYPRODUCTS ${products}
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMENT "Building mipstream with cargo"
    USES_TERMINAL VERBATIM)
