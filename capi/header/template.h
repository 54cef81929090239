/*
@TOUR@
 *
 * In C, those steps are mipstreamCreateStreamer, mipstreamAddTexture, mipstreamAddUse, mipstreamUpdate with
 * mipstreamGetChangedViews, and mipstreamSubmitted. The manual starts with docs/concepts.md, and then docs/c.md.
 *
 * This file is C99 and C++11, under MIT OR Apache-2.0. `ci/cpp --update` generates it from capi/, so make changes there.
 *
 * RESULTS. A negative MipstreamResult is an error, and mipstreamGetLastError() has its message. A refused call
 * changes nothing, and sets the handle that it would have made to VK_NULL_HANDLE.
 *
 * HANDLES are numbers, never addresses. One that is null, destroyed, or of another streamer gives an error.
 * Destroying a streamer destroys all that was made with it.
 *
 * STRUCTS grow only at their end, so a program and a library of different ages work together.
 * - One that you fill starts with structSize. Prepare it, and each element of an array, with its Init function:
 *       MipstreamView view;
 *       mipstreamInitView(&view, sizeof view);
 *   A field that your header lacks has its default. Setting one that the library lacks gives
 *   MIPSTREAM_ERROR_UNSUPPORTED.
 * - One that the library fills is passed with its sizeof. A field that the library lacks is zero.
 * - The few that have neither never change, such as MipstreamBounds and MipstreamMemoryRange.
 * - Enums can gain values.
 *
 * POINTERS are read only during the call, and may be NULL only where that is said or their count is 0. A list is
 * fetched as in Vulkan: with a NULL array, *pCount gets its length; otherwise *pCount is the room, and gets the number
 * written, with MIPSTREAM_INCOMPLETE if there are more.
 *
 * TEXT is UTF-8, paths on Windows included. Text that the library gives, in a struct too, lasts until the same thread
 * next gets text from it. Error messages are kept apart from that. Times are seconds, and a duration may be INFINITY.
 *
 * THREADS. Each function names one of three rules.
 *   any     Any thread, at any time. It does not wait for the calls below, unless edits far outrun the worker, a
 *           reservation finds no memory, or a limit of the fixed mode is reached.
 *   locked  Any thread. It holds the streamer's lock, so it waits for other `locked` and `render` calls to return.
 *   render  As `locked`, and no other thread may use the graphics queue, or a fence given to mipstreamSubmitted,
 *           during the call.
 *
 * CALLBACKS must return: no exception and no longjmp may leave them. Inside one, every function that gives a
 * MipstreamResult gives MIPSTREAM_ERROR_IN_CALLBACK, except mipstreamCompleteRead.
 *
 * The library links to no Vulkan loader, and this file calls no Vulkan function, so VK_NO_PROTOTYPES and volk work.
 */
#ifndef MIPSTREAM_H
#define MIPSTREAM_H

#include <stddef.h>
#include <stdint.h>

#ifndef VULKAN_CORE_H_
#include <vulkan/vulkan.h>
#endif
#ifndef VK_VERSION_1_2
#error "mipstream.h needs the headers of Vulkan 1.2 or later"
#endif

/* CMake and pkg-config define MIPSTREAM_SHARED for the shared library. */
#if defined(_WIN32) && defined(MIPSTREAM_SHARED)
#define MIPSTREAM_API __declspec(dllimport)
#else
#define MIPSTREAM_API extern
#endif

#ifdef _WIN32
#define MIPSTREAM_CALL __cdecl
#else
#define MIPSTREAM_CALL
#endif

/* 64 bits on every platform, like a VkImage. */
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamStreamer)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamTexture)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamUse)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamLevel)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamTicket)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamReservation)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamShaderTable)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamMaterial)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamPack)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamJob)
VK_DEFINE_NON_DISPATCHABLE_HANDLE(MipstreamRead)

@DECLARATIONS@

#endif /* MIPSTREAM_H */
