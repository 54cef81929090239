# Run as a script. Copies the static library INPUT to OUTPUT as one object whose only global symbols are the API's, so
# that its libzstd and its Rust runtime cannot collide with a program's own. It needs ELF's LINKER, OBJCOPY and AR.
if(EXISTS "${OUTPUT}" AND NOT "${INPUT}" IS_NEWER_THAN "${OUTPUT}")
    return()
endif()

file(STRINGS "${HEADER}" declarations REGEX "^MIPSTREAM_API ")
set(roots "")
foreach(declaration IN LISTS declarations)
    if(declaration MATCHES "MIPSTREAM_CALL (mipstream[A-Za-z0-9]+)")
        list(APPEND roots "--undefined=${CMAKE_MATCH_1}")
    endif()
endforeach()

function(run)
    if(NOT failed)
        execute_process(COMMAND ${ARGN} RESULT_VARIABLE failed ERROR_VARIABLE complaint)
        set(failed "${failed}" PARENT_SCOPE)
        set(complaint "${complaint}" PARENT_SCOPE)
    endif()
endfunction()

set(object "${OUTPUT}.o")
set(failed "")
file(REMOVE "${OUTPUT}")
# A group's symbol that has become local would be lost when the final link drops a duplicate of that group.
run("${LINKER}" -r --force-group-allocation ${roots} "${INPUT}" -o "${object}")
run("${OBJCOPY}" --wildcard --keep-global-symbol=mipstream* --remove-section=.llvmbc --remove-section=.llvmcmd "${object}")
run("${AR}" rcs "${OUTPUT}" "${object}")
file(REMOVE "${object}")
if(failed)
    message(WARNING "These tools cannot hide mipstream's inner symbols, so they stay visible: ${complaint}")
    file(COPY_FILE "${INPUT}" "${OUTPUT}")
endif()
