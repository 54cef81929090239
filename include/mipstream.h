/*
 * mipstream keeps the texture mips that your camera needs in one pool of GPU memory.
 *
 * 1. Create a streamer on your Vulkan device, and say how much memory its pool may take.
 * 2. Add textures: KTX2 or DDS files, textures of a pack, or bytes of your own.
 * 3. Add a use for each place where a texture is drawn. A use is a box in the world, and the size of the texture on it.
 * 4. In each frame, update the streamer with your cameras. It never waits. Each texture that has gained or lost mips has
 *    a new image view, which you put in your descriptors.
 * 5. Submit your frame, and tell the streamer what that submit signals. Old images are freed once no frame uses them.
 *
 * In the background, the streamer works out which mips the cameras need, reads them, and copies them into the pool. A mip
 * stays until its memory is needed for one that sharpens more pixels.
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

/** The revision of this header. It rises by one with each release that adds to it. */
#define MIPSTREAM_API_VERSION 2

/** The room for names in MipstreamDeviceSupport. */
#define MIPSTREAM_MAX_EXTENSIONS 16

/** What a decompressor gives when it may succeed later. */
#define MIPSTREAM_TRY_AGAIN -1000

/** No mip level. Level 0 is the finest. */
#define MIPSTREAM_NO_MIP 0xFFFFFFFFu

/** What a call came to. Errors are negative. */
typedef enum MipstreamResult {
    MIPSTREAM_SUCCESS = 0,
    /** What was asked for is not there yet, and nothing was written. */
    MIPSTREAM_NOT_READY = 1,
    /** The array was too short for the whole list, or a time limit cut the work short. */
    MIPSTREAM_INCOMPLETE = 2,
    /** A pointer or a handle is null, or a value is out of range. */
    MIPSTREAM_ERROR_INVALID_ARGUMENT = -1,
    /** What the handle named is gone, or belongs to another streamer. */
    MIPSTREAM_ERROR_STALE_HANDLE = -2,
    /** A setting is unknown, malformed, or impossible beside another. */
    MIPSTREAM_ERROR_SETTING = -3,
    /** The call belongs between frames. */
    MIPSTREAM_ERROR_FRAME_OPEN = -4,
    /** The call belongs after mipstreamUpdate, inside a frame. */
    MIPSTREAM_ERROR_NO_FRAME_OPEN = -5,
    /** The pool has no room, even with every streaming mip dropped. */
    MIPSTREAM_ERROR_OUT_OF_POOL_MEMORY = -6,
    /** Room could not be made within the setting load_time_limit. */
    MIPSTREAM_ERROR_TIMED_OUT = -7,
    /** A texture could not be read. */
    MIPSTREAM_ERROR_TEXTURE = -8,
    /** A Vulkan call, or your pfnAllocate, failed. */
    MIPSTREAM_ERROR_VULKAN = -9,
    /** The device, or this version of the library, lacks something. */
    MIPSTREAM_ERROR_UNSUPPORTED = -10,
    /** The system refused a thread, a ring or a file. */
    MIPSTREAM_ERROR_SYSTEM = -11,
    /** Destroy the streamer, and make another on a new device. */
    MIPSTREAM_ERROR_DEVICE_LOST = -12,
    /** The call was made from inside one of the library's callbacks. */
    MIPSTREAM_ERROR_IN_CALLBACK = -13,
    /** A bug in the library was caught. Destroy the streamer. */
    MIPSTREAM_ERROR_INTERNAL = -14,
    /** The call would pass a limit of the fixed mode. */
    MIPSTREAM_ERROR_LIMIT_REACHED = -15,
    MIPSTREAM_RESULT_MAX_ENUM = 0x7FFFFFFF
} MipstreamResult;

/** Who runs a streamer's work. */
typedef enum MipstreamWorkers {
    /** It starts threads when it first needs them, and keeps at most six while it is idle. */
    MIPSTREAM_WORKERS_DEFAULT = 0,
    /** pfnStartJob starts a thread for each job. The job returns when the streamer is destroyed, which waits for that. */
    MIPSTREAM_WORKERS_THREADS = 1,
    /**
     * pfnStartJob queues each job on your job system, and the library starts no thread. A job is short, and never
     * waits for another.
     */
    MIPSTREAM_WORKERS_JOBS = 2,
    /** The work runs only in mipstreamRunJobs and in the calls that block. The library starts no thread. */
    MIPSTREAM_WORKERS_MANUAL = 3,
    MIPSTREAM_WORKERS_MAX_ENUM = 0x7FFFFFFF
} MipstreamWorkers;

/** What a job spends its time on. */
typedef enum MipstreamJobKind {
    /** It plans, and starts reads and copies. Only one runs at a time. */
    MIPSTREAM_JOB_KIND_SCHEDULING = 0,
    /** It decompresses or copies texels. */
    MIPSTREAM_JOB_KIND_DECODING = 1,
    /** It opens or reads a file, or calls a pfnRead, and blocks for as long as those do. */
    MIPSTREAM_JOB_KIND_READING = 2,
    /** It sleeps until the kernel or the GPU has finished something. A job system is never given one. */
    MIPSTREAM_JOB_KIND_WAITING = 3,
    MIPSTREAM_JOB_KIND_MAX_ENUM = 0x7FFFFFFF
} MipstreamJobKind;

/** How much a read matters, most pressing first. */
typedef enum MipstreamReadPriority {
    /** A texture cannot be drawn at all without it. */
    MIPSTREAM_READ_PRIORITY_ESSENTIAL = 0,
    /** The screen is blurry without it, now or soon. */
    MIPSTREAM_READ_PRIORITY_VISIBLE = 1,
    /** It may be needed later. */
    MIPSTREAM_READ_PRIORITY_PREFETCH = 2,
    MIPSTREAM_READ_PRIORITY_MAX_ENUM = 0x7FFFFFFF
} MipstreamReadPriority;

/** Whether a texture streams. */
typedef enum MipstreamStreaming {
    MIPSTREAM_STREAMING_AS_GROUP = 0,
    MIPSTREAM_STREAMING_ON = 1,
    /** It stays fully resident. */
    MIPSTREAM_STREAMING_OFF = 2,
    MIPSTREAM_STREAMING_MAX_ENUM = 0x7FFFFFFF
} MipstreamStreaming;

/** Picks the sRGB or the UNORM form of a texture's format. No texel changes. */
typedef enum MipstreamColorSpace {
    /** A legacy DDS file does not say, and counts as linear. */
    MIPSTREAM_COLOR_SPACE_FROM_SOURCE = 0,
    /** A format with no sRGB form stays linear, with a warning. */
    MIPSTREAM_COLOR_SPACE_SRGB = 1,
    MIPSTREAM_COLOR_SPACE_LINEAR = 2,
    MIPSTREAM_COLOR_SPACE_MAX_ENUM = 0x7FFFFFFF
} MipstreamColorSpace;

/** What decides whether a use is visible. */
typedef enum MipstreamVisibility {
    /** The views do. This is the default. */
    MIPSTREAM_VISIBILITY_FRUSTUM = 0,
    /** It is visible even outside them, as in a mirror. */
    MIPSTREAM_VISIBILITY_VISIBLE = 1,
    /** It is occluded. */
    MIPSTREAM_VISIBILITY_HIDDEN = 2,
    MIPSTREAM_VISIBILITY_MAX_ENUM = 0x7FFFFFFF
} MipstreamVisibility;

/** Which of a view's fields say what it sees. */
typedef enum MipstreamProjection {
    /** verticalFov. */
    MIPSTREAM_PROJECTION_PERSPECTIVE = 0,
    /** The four tangents, as for a VR eye. */
    MIPSTREAM_PROJECTION_OFF_CENTER = 1,
    /** The four fields that start with ortho. */
    MIPSTREAM_PROJECTION_ORTHOGRAPHIC = 2,
    /** viewMatrix and projectionMatrix, which also stand for position, forward and up. */
    MIPSTREAM_PROJECTION_MATRICES = 3,
    MIPSTREAM_PROJECTION_MAX_ENUM = 0x7FFFFFFF
} MipstreamProjection;

/** How prestreaming stands. Once it is not pending, it stays as it is. */
typedef enum MipstreamTicketStatus {
    MIPSTREAM_TICKET_STATUS_PENDING = 0,
    MIPSTREAM_TICKET_STATUS_ALL_LOADED = 1,
    /** All that the budget allows, and that can be read, has loaded. */
    MIPSTREAM_TICKET_STATUS_ALL_THAT_FITS_LOADED = 2,
    MIPSTREAM_TICKET_STATUS_TIMED_OUT = 3,
    MIPSTREAM_TICKET_STATUS_CANCELLED = 4,
    MIPSTREAM_TICKET_STATUS_MAX_ENUM = 0x7FFFFFFF
} MipstreamTicketStatus;

/** What kind of thing happened. */
typedef enum MipstreamEventType {
    /** Only its message tells. */
    MIPSTREAM_EVENT_TYPE_OTHER = 0,
    /** A load or a change failed. The texture keeps the mips that it had. */
    MIPSTREAM_EVENT_TYPE_FAILED = 1,
    /** A source is slow to answer. Other textures go on. */
    MIPSTREAM_EVENT_TYPE_STALLED = 2,
    /** A file is faulty, and loads all the same. */
    MIPSTREAM_EVENT_TYPE_WARNING = 3,
    /** An allocation that must succeed did not fit, so images are moved or mips dropped. */
    MIPSTREAM_EVENT_TYPE_POOL_PANIC = 4,
    /** A texture that the console's TrackTexture names changed state. */
    MIPSTREAM_EVENT_TYPE_TRACKED = 5,
    /** The pool holds more than the system's budget leaves it. */
    MIPSTREAM_EVENT_TYPE_OVER_SYSTEM_BUDGET = 6,
    MIPSTREAM_EVENT_TYPE_MAX_ENUM = 0x7FFFFFFF
} MipstreamEventType;

/** How much a line matters. */
typedef enum MipstreamLogLevel {
    MIPSTREAM_LOG_LEVEL_ERROR = 0,
    MIPSTREAM_LOG_LEVEL_WARNING = 1,
    MIPSTREAM_LOG_LEVEL_INFO = 2,
    MIPSTREAM_LOG_LEVEL_DEBUG = 3,
    MIPSTREAM_LOG_LEVEL_MAX_ENUM = 0x7FFFFFFF
} MipstreamLogLevel;

/** Why a texture lacks mips. */
typedef enum MipstreamLack {
    /** It has all that it needs. */
    MIPSTREAM_LACK_NOTHING = 0,
    MIPSTREAM_LACK_LOADING = 1,
    MIPSTREAM_LACK_QUEUED = 2,
    MIPSTREAM_LACK_FAILED = 3,
    MIPSTREAM_LACK_BUDGET = 4,
    MIPSTREAM_LACK_CLAMPED = 5,
    MIPSTREAM_LACK_FRAGMENTED = 6,
    /** It has no use, and is not marked as rendered. */
    MIPSTREAM_LACK_NO_NEED_REPORTED = 7,
    /** Only its text tells. */
    MIPSTREAM_LACK_OTHER = 8,
    MIPSTREAM_LACK_MAX_ENUM = 0x7FFFFFFF
} MipstreamLack;

/** What a range of the pool holds. */
typedef enum MipstreamRangeUse {
    MIPSTREAM_RANGE_USE_FREE = 0,
    MIPSTREAM_RANGE_USE_STREAMING = 1,
    MIPSTREAM_RANGE_USE_NON_STREAMING = 2,
    MIPSTREAM_RANGE_USE_RESERVED = 3,
    /** An image that is being filled, or that frames in flight still use. */
    MIPSTREAM_RANGE_USE_IN_FLIGHT = 4,
    /** An image that defragmentation is moving here. */
    MIPSTREAM_RANGE_USE_MOVING = 5,
    /** The free part of the temporary pool. */
    MIPSTREAM_RANGE_USE_TEMPORARY = 6,
    MIPSTREAM_RANGE_USE_OTHER = 7,
    MIPSTREAM_RANGE_USE_MAX_ENUM = 0x7FFFFFFF
} MipstreamRangeUse;

/** A VkPhysicalDevicePortabilitySubsetFeaturesKHR, which Vulkan declares only in its beta header. */
typedef struct MipstreamPortabilityFeatures {
    VkStructureType sType;
    void *pNext;
    VkBool32 features[15];
} MipstreamPortabilityFeatures;

/** A VkPhysicalDeviceHostImageCopyFeatures, which older headers of Vulkan lack. */
typedef struct MipstreamHostImageCopyFeatures {
    VkStructureType sType;
    void *pNext;
    VkBool32 hostImageCopy;
    /** Zero. */
    uint32_t reserved;
} MipstreamHostImageCopyFeatures;

/**
 * What to enable when creating the device. Only Vulkan 1.2 with timelineSemaphore is required. Its pointers last
 * for good.
 */
typedef struct MipstreamDeviceSupport {
    /**
     * Extensions that help: direct reads, the memory budget, host image copy, and the portability subset where it must
     * be enabled.
     */
    const char *extensionNames[MIPSTREAM_MAX_EXTENSIONS];
    uint32_t extensionCount;
    /** Features that help: compressed formats, cube arrays, anisotropy, and the atomics of GPU feedback. */
    VkPhysicalDeviceFeatures features;
    /** Timeline semaphores, and descriptor indexing if `bindless` is true. Its pNext is NULL. */
    VkPhysicalDeviceVulkan12Features vulkan12Features;
    /** If hasPortability is true, as on MoltenVK, chain this into the device's create info too. */
    MipstreamPortabilityFeatures portability;
    VkBool32 hasPortability;
    /** Whether the device can have a bindless shader table. */
    VkBool32 bindless;
    /** They create queue 0 of the graphics family, and the transfer queue. */
    VkDeviceQueueCreateInfo queueCreateInfos[2];
    uint32_t queueCreateInfoCount;
    /** Whether there is a second queue for copies. The next two name the best one. */
    VkBool32 hasTransferQueue;
    uint32_t transferQueueFamily;
    uint32_t transferQueueIndex;
    /** What is free now of the largest heap that a pool can be in, or its size without VK_EXT_memory_budget. */
    VkDeviceSize freeMemory;
    /** If its hostImageCopy is true, chain this into the device's create info, and mips may need no staging buffer. */
    MipstreamHostImageCopyFeatures hostImageCopyFeatures;
} MipstreamDeviceSupport;

/** A setting as docs/settings.md names it, such as {"budget", "300MiB"} or {"groups.props.priority", "-1"}. */
typedef struct MipstreamSetting {
    const char *pKey;
    const char *pValue;
} MipstreamSetting;

/** A range of a VkDeviceMemory. */
typedef struct MipstreamMemoryRange {
    VkDeviceMemory memory;
    VkDeviceSize offset;
    VkDeviceSize size;
    uint32_t memoryTypeIndex;
} MipstreamMemoryRange;

/**
 * Allocates one block of the pool, and fills *pRange. What it puts in *ppAllocation, such as a VmaAllocation, is
 * passed to pfnFree. For buffers with a device address, the memory needs VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT.
 *
 * An elastic pool calls both on any thread, one call at a time, and takes a failure as a lower budget.
 */
typedef VkResult (MIPSTREAM_CALL *PFN_mipstreamAllocate)(
    void *pUserData,
    const VkMemoryRequirements *pRequirements,
    MipstreamMemoryRange *pRange,
    void **ppAllocation);

/** Frees a block. All are freed by the time that mipstreamDestroyStreamer returns. */
typedef void (MIPSTREAM_CALL *PFN_mipstreamFree)(
    void *pUserData,
    const MipstreamMemoryRange *pRange,
    void *pAllocation);

/**
 * Has mipstreamRunJob called with `job`, on another thread or later, and gives whether it will be. It is called on any
 * thread. pName suits a thread or a profiler, and lasts for good.
 */
typedef VkBool32 (MIPSTREAM_CALL *PFN_mipstreamStartJob)(
    void *pUserData,
    MipstreamJob job,
    MipstreamJobKind kind,
    const char *pName);

/**
 * Takes or gives back your lock for `queue`. The library holds it around each of its uses of the transfer queue and the
 * graphics queue, on any thread. Do not hold it while you call mipstream.
 */
typedef void (MIPSTREAM_CALL *PFN_mipstreamLockQueue)(
    void *pUserData,
    VkQueue queue);

/**
 * Your device, the settings, and where the pool's memory comes from. The fields up to pDeviceCreateInfo are
 * required. The instance and the device must outlive the streamer.
 */
typedef struct MipstreamStreamerCreateInfo {
    uint32_t structSize;
    /** The family of graphicsQueue. */
    uint32_t graphicsQueueFamily;
    /** Every Vulkan function is loaded through this. */
    PFN_vkGetInstanceProcAddr pfnGetInstanceProcAddr;
    /** Created for Vulkan 1.2 or later. */
    VkInstance instance;
    VkPhysicalDevice physicalDevice;
    VkDevice device;
    /** Only `render` calls use it. */
    VkQueue graphicsQueue;
    /**
     * What the device was created with. Only its extensions, its features and its pNext chain are read, so
     * one that you make for this call will do. With bufferDeviceAddress, reservations can hold such buffers; with
     * hostImageCopy, mips may need no staging buffer; with the portability subset, textures are converted where views
     * cannot swizzle.
     */
    const VkDeviceCreateInfo *pDeviceCreateInfo;
    /**
     * The queue for copies. Without pfnLockQueue it is the streamer's alone, so never call vkDeviceWaitIdle then. If it
     * is null, the graphics queue does the copies.
     */
    VkQueue transferQueue;
    uint32_t transferQueueFamily;
    /** Queue families, beside the graphics one, that sample the textures. */
    uint32_t otherQueueFamilyCount;
    const uint32_t *pOtherQueueFamilies;
    /** The instance has VK_EXT_debug_utils, so objects get names. */
    VkBool32 debugNames;
    /**
     * Views are in SHADER_READ_ONLY_OPTIMAL, not GENERAL. Work that samples them on another queue must then lie
     * between two of the frame's submits to the graphics queue, by semaphores.
     */
    VkBool32 readOnlyLayout;
    /** The pool's size in bytes. With 0 it is that of pPoolRange, or else 145 MiB. */
    VkDeviceSize poolSize;
    /** Settings by name, which override poolSize. "elastic_pool" = "true" takes memory only as it is needed. */
    const MipstreamSetting *pSettings;
    uint32_t settingCount;
    /** The bytes of a TOML file of settings, which override both. */
    uint32_t tomlSize;
    const void *pToml;
    /** Give both to take the pool's blocks from your allocator, and not from vkAllocateMemory. */
    PFN_mipstreamAllocate pfnAllocate;
    PFN_mipstreamFree pfnFree;
    void *pMemoryUserData;
    /** Or give a range for the pool, of memory that is not dedicated to a resource. It cannot be elastic. May be NULL. */
    const MipstreamMemoryRange *pPoolRange;
    /**
     * For a desktop, where other programs share the GPU. poolSize is then a limit: the pool takes memory as it needs
     * it, and gives memory back when the system's budget falls.
     */
    VkBool32 forDesktop;
    /** Who runs the streamer's work. */
    MipstreamWorkers workers;
    PFN_mipstreamStartJob pfnStartJob;
    void *pJobUserData;
    /** Give both to share the queues with the streamer, and to call vkDeviceWaitIdle under the same locks. */
    PFN_mipstreamLockQueue pfnLockQueue;
    PFN_mipstreamLockQueue pfnUnlockQueue;
    void *pQueueUserData;
    /** For every Vulkan call that takes them. May be NULL. */
    const VkAllocationCallbacks *pAllocationCallbacks;
} MipstreamStreamerCreateInfo;

/**
 * Gives `size` bytes at a multiple of `alignment`, which is a power of two. It is called on any thread, several at
 * once, and must not call mipstream. If it gives NULL, the process may be aborted.
 */
typedef void *(MIPSTREAM_CALL *PFN_mipstreamAllocateHost)(
    void *pUserData,
    size_t size,
    size_t alignment);

/** Takes back what pfnAllocateHost gave, with the size that was asked for. */
typedef void (MIPSTREAM_CALL *PFN_mipstreamFreeHost)(
    void *pUserData,
    void *pMemory,
    size_t size);

/** Host memory, by what it is for. */
typedef struct MipstreamHostBytes {
    /** The others together. */
    uint64_t total;
    /** Each texture's source, header and state. */
    uint64_t textures;
    /** Uses, levels and materials. */
    uint64_t uses;
    /** Calls that wait for the worker, tickets, and the loads that are under way. */
    uint64_t requests;
    uint64_t staging;
    /** Bytes that have been read but not decoded, and the decoders. */
    uint64_t decoding;
    /** The stats of recent frames, and events. */
    uint64_t reports;
} MipstreamHostBytes;

/** Bytes of a source, counted from its start. */
typedef struct MipstreamByteRange {
    uint64_t offset;
    uint64_t size;
} MipstreamByteRange;

/**
 * Unpacks one level into pTexels, and gives how many bytes it wrote, which must be texelsSize. Any other answer but
 * MIPSTREAM_TRY_AGAIN fails the texture for good. pUserData is the source's.
 *
 * The decoding threads call it, several at once, so it should compute and not wait.
 */
typedef int64_t (MIPSTREAM_CALL *PFN_mipstreamDecompress)(
    void *pUserData,
    uint32_t mipLevel,
    const void *pPacked,
    size_t packedSize,
    void *pTexels,
    size_t texelsSize);

/** Describes a texture in a format of your own. One that does not fit its source fails as a damaged file does. */
typedef struct MipstreamLayout {
    uint32_t structSize;
    VkFormat format;
    /** The default is VK_IMAGE_VIEW_TYPE_2D. */
    VkImageViewType viewType;
    /** Of level 0. Each side's default is 1. */
    VkExtent3D extent;
    /** The default is 1. A cube has six. */
    uint32_t arrayLayers;
    uint32_t mipLevels;
    /**
     * A range for each level, finest first. It holds the level's layers and slices in order, tightly packed. In a
     * file, a start at a multiple of 16 spares the CPU a copy.
     */
    const MipstreamByteRange *pMips;
    /** For levels that are compressed or enciphered. May be NULL. */
    PFN_mipstreamDecompress pfnDecompress;
} MipstreamLayout;

/**
 * Reads up to `size` bytes at `offset`, and gives how many it read. 0 is the end. A negative number is a failure,
 * which becomes an event, and is tried again later. The bytes must never change.
 *
 * Worker threads call it, several at once. It may block, which holds up only its own texture.
 */
typedef int64_t (MIPSTREAM_CALL *PFN_mipstreamRead)(
    void *pUserData,
    uint64_t offset,
    void *pBuffer,
    size_t size);

/**
 * Says that the library has finished with pUserData. It is called once, on any thread, and only if the call that was
 * given it succeeded. That is before mipstreamDestroyStreamer returns, unless a read takes two seconds more. Do not
 * unload the library before it.
 */
typedef void (MIPSTREAM_CALL *PFN_mipstreamRelease)(void *pUserData);

/** One read that the library wants. Later versions may add fields at its end. */
typedef struct MipstreamReadRequest {
    MipstreamRead read;
    /** Where the bytes start in the source. */
    uint64_t offset;
    uint64_t size;
    /** Fill all of it. It is often the staging memory itself, and is yours until you complete the read. */
    void *pDestination;
    /** From now until the streamer stops counting on the read, and lets others pass it. It is still wanted after that. */
    double deadlineSeconds;
    MipstreamReadPriority priority;
} MipstreamReadRequest;

/**
 * Starts a read and returns at once. Call mipstreamCompleteRead for it later, or from in here. It is called on any
 * thread, and pRequest lasts only for the call. Offsets count the bytes that the library is to see, so your file system
 * can decompress them on the way. They must never change.
 */
typedef void (MIPSTREAM_CALL *PFN_mipstreamBeginRead)(
    void *pUserData,
    const MipstreamReadRequest *pRequest);

/**
 * Says that a read is no longer wanted. It may have been completed just now. Complete it all the same, as failed if
 * you stop it, since its memory is kept until then.
 */
typedef void (MIPSTREAM_CALL *PFN_mipstreamCancelRead)(
    void *pUserData,
    MipstreamRead read);

/** Where a texture's bytes are. Set one of pPath, pData, pfnRead, pfnBeginRead and `pack`. */
typedef struct MipstreamSource {
    uint32_t structSize;
    /** The name in events, reports and the console. If NULL, it is the path. With `pack`, it says which texture. */
    const char *pName;
    /** A file. This is the fastest kind. */
    const char *pPath;
    /** With pPath, where the texture starts in an archive. A multiple of 16 spares the CPU a copy. */
    uint64_t offset;
    /** How many bytes there are. With pPath and no offset, 0 is the whole file. */
    uint64_t size;
    /**
     * Bytes in memory. They are copied, unless there is a pfnRelease; then they must last until it is called. The
     * fixed mode copies none.
     */
    const void *pData;
    /** Your own reader, which blocks. */
    PFN_mipstreamRead pfnRead;
    /**
     * May be NULL. Without it, what the callbacks use must outlive the streamer, and mipstreamDestroyStreamer waits for
     * a pfnRead however long it takes.
     */
    PFN_mipstreamRelease pfnRelease;
    void *pUserData;
    /** What the bytes hold. If NULL, they are a KTX2 or DDS file. */
    const MipstreamLayout *pLayout;
    /** Your own file system, which reads in the background. No thread waits for it. */
    PFN_mipstreamBeginRead pfnBeginRead;
    /** May be NULL. */
    PFN_mipstreamCancelRead pfnCancelRead;
    /** From mipstreamOpenPack. */
    MipstreamPack pack;
} MipstreamSource;

/** What a pack holds. */
typedef struct MipstreamPackInfo {
    uint64_t textureCount;
    /** The host memory that its index takes, which no streamer's total counts. */
    uint64_t hostBytes;
} MipstreamPackInfo;

/** How one texture streams. Every default is zero. */
typedef struct MipstreamTextureOptions {
    uint32_t structSize;
    MipstreamStreaming streaming;
    /**
     * "world" (as is NULL), "character", "terrain", "lightmap", "shadowmap", "skybox", "ui", "effects", or a group
     * that the settings add.
     */
    const char *pGroup;
    /** Whether `priority` replaces the group's. */
    VkBool32 hasPriority;
    /** From -128 to 127. It orders loads, and is a mip bias when memory is short. */
    int32_t priority;
    /** Levels added to what it wants. */
    int32_t lodBias;
    /** The finest level that it may have. */
    uint32_t finestMip;
    /** It always wants all its mips. */
    VkBool32 forced;
    /** How many top levels are used only while it is forced, and `cinematic` is on here or in its group. */
    uint32_t cinematicMips;
    VkBool32 cinematic;
    /** Every shader that draws it records GPU feedback, so its uses only prefetch. */
    VkBool32 trustsFeedback;
    /** Changing it loads the texture again. */
    MipstreamColorSpace colorSpace;
    /** Leave it zero. */
    uint32_t reserved;
} MipstreamTextureOptions;

/** One texture of a material. */
typedef struct MipstreamMaterialTexture {
    MipstreamTexture texture;
    /** What your shader multiplies the mesh's UVs by. A detail map that repeats eight times has 8. */
    float uvScale;
} MipstreamMaterialTexture;

/** An axis-aligned box in world space. */
typedef struct MipstreamBounds {
    float lower[3];
    float upper[3];
} MipstreamBounds;

/** One place where a texture or a material is drawn. */
typedef struct MipstreamUseInfo {
    uint32_t structSize;
    /** The world size of one UV unit. mipstreamMeasureMesh computes it, and the bounds. */
    float texelFactor;
    MipstreamTexture texture;
    /** The box around the triangles. */
    MipstreamBounds bounds;
    /** At 2, each mip is wanted from twice as far. The default is 1. */
    float distanceMultiplier;
    /** It belongs to something that moves. Moving a use sets this too. */
    VkBool32 dynamic;
    /** It belongs to a player, and gets the setting player_boost. */
    VkBool32 player;
    /** Leave it zero. */
    uint32_t reserved;
    /**
     * That of a MipstreamMeshPart. With it the need is right for a texture of any shape, at any anisotropy. With 0,
     * texelFactor is taken as it is.
     */
    uint32_t uvStretch;
    /** Leave it zero. */
    uint32_t reserved2;
    /** In place of `texture`. texelFactor is then that of the mesh's own UVs. */
    MipstreamMaterial material;
} MipstreamUseInfo;

/** One LOD of the triangles that a material draws with one UV set. */
typedef struct MipstreamMesh {
    uint32_t structSize;
    uint32_t vertexCount;
    /** Three floats for each vertex, in world space. */
    const void *pPositions;
    /** Two floats for each vertex. */
    const void *pUvs;
    /** The bytes from one vertex to the next. 0 is tightly packed. */
    uint32_t positionStride;
    uint32_t uvStride;
    /** A triangle list. With NULL, the vertices are taken in order. */
    const void *pIndices;
    uint32_t indexCount;
    /** VK_INDEX_TYPE_UINT32, which is the default, or VK_INDEX_TYPE_UINT16. */
    VkIndexType indexType;
    /** What the material multiplies the UVs by. The default is 1. */
    float uvScale[2];
} MipstreamMesh;

/** A box around some of a mesh's triangles, for a MipstreamUseInfo. */
typedef struct MipstreamMeshPart {
    MipstreamBounds bounds;
    float texelFactor;
    /** How texelFactor differs between u and v. It can be stored with a cooked mesh. */
    uint32_t uvStretch;
} MipstreamMeshPart;

/** A camera. */
typedef struct MipstreamView {
    uint32_t structSize;
    /** In pixels. A view with none, as of a minimized window, needs nothing. */
    uint32_t width;
    uint32_t height;
    float position[3];
    /** Where it looks, at any length. The default is -Z. */
    float forward[3];
    /** Roughly up on the screen. The default is +Y. Right is forward x up. */
    float up[3];
    /** In radians. */
    float verticalFov;
    /** Levels added to what it needs. Match your samplers' LOD bias. */
    float mipBias;
    /** At 2 it acts as if everything were half as far. The default is 1. */
    float boost;
    /** When false, it is left out of streaming. The default is true. */
    VkBool32 streams;
    MipstreamProjection projection;
    /**
     * Where the frustum's edges are at a depth of one: the tangents of OpenXR's angles, so left and bottom are
     * usually negative.
     */
    float tanLeft;
    float tanRight;
    float tanBottom;
    float tanTop;
    /** A box around the forward axis, in world units. */
    float orthoWidth;
    float orthoHeight;
    /** Where the box begins and ends, forward of the position. The defaults are 0 and no end. */
    float orthoNear;
    float orthoFar;
    /**
     * From world space to view space, with the translation in elements 12 to 14, as GLM and DirectXMath store it.
     * The default is the identity, so the product of both matrices can go in projectionMatrix.
     */
    float viewMatrix[16];
    /** From there to Vulkan's clip space: of either handedness, and with reversed or infinite depth if you like. */
    float projectionMatrix[16];
    /**
     * Your samplers' maxAnisotropy, up to 16. The default is 1. Above that, stretched UVs and the edges of the screen
     * take finer mips, and the need follows.
     */
    float anisotropy;
} MipstreamView;

/** The frame that mipstreamUpdate has opened. */
typedef struct MipstreamFrame {
    /** Counted from 1. */
    uint64_t number;
    /**
     * A timeline semaphore that the frame's submit must wait on, at each stage that touches a view. The value is
     * already reached, so the wait costs nothing. It is what makes new texels visible.
     */
    VkSemaphore waitSemaphore;
    uint64_t waitValue;
    /** How many elements mipstreamGetChangedViews has. */
    uint32_t changedViewCount;
    /** Zero. */
    uint32_t reserved;
} MipstreamFrame;

/** A texture's resident mips, ready to sample. */
typedef struct MipstreamTextureView {
    MipstreamTexture texture;
    /**
     * Over all resident mips and layers. If it is null the texture was removed, and only `texture`, `index` and
     * userValue are set.
     */
    VkImageView imageView;
    /** You may copy from it, but not write to it. */
    VkImage image;
    /** As mipstreamGetTextureIndex gives. */
    uint32_t index;
    /** The layout to put in descriptors. */
    VkImageLayout imageLayout;
    VkImageViewType viewType;
    /** The format on the device. */
    VkFormat format;
    /** The texture's level that is the image's level 0. */
    uint32_t residentMip;
    /** Of the whole texture, resident or not. A cube has six layers. */
    VkExtent3D extent;
    uint32_t mipLevels;
    uint32_t arrayLayers;
    /** What the texture was added with, or 0. */
    uint64_t userValue;
} MipstreamTextureView;

/** How much of what a ticket asks for has loaded, in bytes of the pool. */
typedef struct MipstreamProgress {
    /** The part of totalBytes that is resident, with what was there before. */
    uint64_t loadedBytes;
    /** All that it asks for, before the budget. It is 0 until a plan has seen the ticket, and grows as headers come in. */
    uint64_t totalBytes;
} MipstreamProgress;

/** What mipstreamStreamAll did. */
typedef struct MipstreamLoadReport {
    double seconds;
    /** How many textures gained mips. */
    uint64_t textures;
} MipstreamLoadReport;

/** Mips that textures require and do not have. It never changes. */
typedef struct MipstreamShortfall {
    /** How many textures lack some. */
    uint64_t textures;
    /** What they would take in the pool. A texture whose header is not in adds nothing. */
    uint64_t bytes;
} MipstreamShortfall;

/** What mipstreamStreamAll left missing, on screen or not. What a clamp forbids is not required. */
typedef struct MipstreamMissingMips {
    /** The next three divide its bytes by their cause. One texture can be both over budget and out of time. */
    MipstreamShortfall all;
    /** What the budget, or the pool, has no room for. */
    MipstreamShortfall overBudget;
    /** What was still on its way at the time limit. */
    MipstreamShortfall outOfTime;
    /** What is missing of textures that failed. mipstreamGetTextureReport has each fault. */
    MipstreamShortfall failed;
} MipstreamMissingMips;

/** What a shader table does. */
typedef struct MipstreamShaderTableCreateInfo {
    uint32_t structSize;
    /** The most textures at once: every texture's index must be under it. The default is 4096. */
    uint32_t capacity;
    /** It holds every view, by index. The capacity must be within the device's update-after-bind limits. */
    VkBool32 bindless;
    /** How long new mips take to blend in. The default is 0.3, and 0 turns it off. */
    float fadeSeconds;
    /** It holds each texture's status, for the debug views. Each frame then waits for the worker. */
    VkBool32 debugData;
    /** The stages that read it. The default is the fragment stage. */
    VkShaderStageFlags stages;
} MipstreamShaderTableCreateInfo;

/** The main figures. mipstreamGetStat has all. */
typedef struct MipstreamStats {
    /** The whole pool. */
    uint64_t poolBytes;
    /** The device memory that it holds now: all of poolBytes, unless it is elastic. */
    uint64_t poolAllocatedBytes;
    /** In use, with the images in flight. */
    uint64_t poolUsedBytes;
    /** What streaming mips may take. */
    uint64_t streamingBudgetBytes;
    /** Textures that do not stream, and reservations. */
    uint64_t nonStreamingBytes;
    /** What streaming textures need, before the budget. */
    uint64_t requiredBytes;
    /** The same, after it. */
    uint64_t wantedBytes;
    /** How far the need is over the budget. */
    uint64_t overBudgetBytes;
    /** What all textures take now. */
    uint64_t currentBytes;
    /** Being read or copied. */
    uint64_t inFlightBytes;
    /** All that has been read from sources, headers aside. */
    uint64_t readBytes;
    /** Calls to mipstreamUpdate. */
    uint64_t frames;
    uint64_t streamingTextures;
    uint64_t nonStreamingTextures;
    /** Textures that have fewer mips than desired. */
    uint64_t texturesWantingMips;
    uint64_t uses;
    /** The share of the bytes that visible textures require and do not have. */
    double blurPercent;
    /** The part of it that the budget explains. */
    double budgetBlurPercent;
    /** From wanting mips to having them, over the last 1,024 loads. */
    double latencyMsMean;
    /** Bytes read, over the time during which a read was in flight. */
    double bandwidthMibPerS;
    /** The last mipstreamUpdate. */
    double updateMs;
    /** The host memory that the streamer holds now, as estimated from the sizes of its tables. */
    MipstreamHostBytes hostBytes;
} MipstreamStats;

/** Something that happened on a worker. Each is logged too. */
typedef struct MipstreamEvent {
    MipstreamEventType eventType;
    /** Null if it concerns no texture. */
    MipstreamTexture texture;
    /** A line to show, with the texture's name and the cause. */
    const char *pMessage;
    /** For a failure, the time until the next try, or -1 if none can help. For a stall, how long it has lasted. */
    double seconds;
    /** For a pool panic, the allocation's size. Over the system's budget, by how much. */
    uint64_t bytes;
    /** What its texture was added with, or 0. */
    uint64_t userValue;
} MipstreamEvent;

/** Takes one line, without a line break. It is called on any thread, one call at a time. */
typedef void (MIPSTREAM_CALL *PFN_mipstreamLog)(
    void *pUserData,
    MipstreamLogLevel level,
    const char *pMessage);

/** One texture's state. A level that is not known is MIPSTREAM_NO_MIP. The console's InvestigateTexture tells more. */
typedef struct MipstreamTextureReport {
    const char *pName;
    /** The source of its need, such as "static" or "forced". */
    const char *pStreamType;
    /** `lack` in words, with the details. */
    const char *pLack;
    MipstreamLack lack;
    /** From its uses' geometry alone. */
    uint32_t calculatedMip;
    /** After the hidden scale and the clamps. */
    uint32_t requiredMip;
    /** After the budget too. */
    uint32_t desiredMip;
    /** What a change in flight leads to. */
    uint32_t loadingMip;
    /** The finest level that is resident. */
    uint32_t loadedMip;
    /** What mipstreamRequestMip set. */
    uint32_t requestedMip;
    /** Whether that has loaded, as far as the clamps allow. */
    VkBool32 hasRequestedMip;
    /** Its own, or its group's. */
    int32_t priority;
    uint32_t useCount;
    /** What it takes in the pool. */
    uint64_t bytes;
} MipstreamTextureReport;

/** One path that a streamer took on this machine. */
typedef struct MipstreamChoice {
    /** "queue", "memory_type", "swizzles", "staging", "reader" or "direct_io". More may be added. */
    const char *pTopic;
    const char *pChosen;
    const char *pReason;
} MipstreamChoice;

/** One range of the pool. Offsets run on through the blocks, as if they were one. */
typedef struct MipstreamPoolRange {
    uint64_t offset;
    uint64_t size;
    /** Null unless it holds a texture. */
    MipstreamTexture texture;
    MipstreamRangeUse holds;
    /** Zero. */
    uint32_t reserved;
} MipstreamPoolRange;

/**
 * Writes all of these bytes, and says whether it did. It is called on any thread, one call at a time, until the
 * recording is stopped or the streamer destroyed.
 */
typedef VkBool32 (MIPSTREAM_CALL *PFN_mipstreamWrite)(
    void *pUserData,
    const void *pData,
    size_t size);

/** Begins a zone on this thread, and gives a value for pfnEndZone. pName lasts for good. */
typedef uint64_t (MIPSTREAM_CALL *PFN_mipstreamBeginZone)(
    void *pUserData,
    const char *pName);

/** Ends this thread's latest zone. */
typedef void (MIPSTREAM_CALL *PFN_mipstreamEndZone)(
    void *pUserData,
    uint64_t zone);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The MIPSTREAM_API_VERSION that the library was built with.
 *
 * Threads: any.
 */
MIPSTREAM_API uint32_t MIPSTREAM_CALL mipstreamGetApiVersion(void);

/**
 * The message of this thread's last error, which lasts until its next. It is never NULL.
 *
 * Threads: any.
 */
MIPSTREAM_API const char *MIPSTREAM_CALL mipstreamGetLastError(void);

/**
 * Asks a physical device what is worth enabling, if you render on queue 0 of graphicsQueueFamily. The instance must
 * be for Vulkan 1.2 or later. A device that is older gives MIPSTREAM_ERROR_UNSUPPORTED.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetDeviceSupport(
    PFN_vkGetInstanceProcAddr pfnGetInstanceProcAddr,
    VkInstance instance,
    VkPhysicalDevice physicalDevice,
    uint32_t graphicsQueueFamily,
    MipstreamDeviceSupport *pSupport,
    size_t supportSize);

/**
 * Runs a job that pfnStartJob was given. One that has run, or whose streamer is destroyed, gives
 * MIPSTREAM_ERROR_STALE_HANDLE and does no harm.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRunJob(MipstreamJob job);

/**
 * Does the streamer's work on this thread, for MIPSTREAM_WORKERS_MANUAL. Call it once a frame or more. It returns when
 * all that is left is to wait for the disk or the GPU, or with MIPSTREAM_INCOMPLETE once `seconds` have passed. What
 * has begun is finished first: one plan, one read, or one piece of decoding.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRunJobs(
    MipstreamStreamer streamer,
    double seconds);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitStreamerCreateInfo(
    MipstreamStreamerCreateInfo *pInfo,
    size_t size);

/**
 * Allocates the pool, unless it is elastic, and the staging buffer, and starts the workers.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCreateStreamer(
    const MipstreamStreamerCreateInfo *pInfo,
    MipstreamStreamer *pStreamer);

/**
 * Waits for the frames and copies in flight, and destroys the streamer with its views, tickets, reservations and
 * shader tables. Call it before destroying the device, and the fences and semaphores of mipstreamSubmitted. If a frame
 * is open, its work on queues other than the graphics queue must have finished.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamDestroyStreamer(MipstreamStreamer streamer);

/**
 * Takes all of the library's heap from your allocator, that of its decoders included. In the fixed mode, the staging
 * memory and the memory for reads come from it too.
 *
 * It holds for the whole process, so call it before any other function. A few small blocks are freed only when a
 * thread ends, or never, so the callbacks must last until the process does.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetHostAllocator(
    PFN_mipstreamAllocateHost pfnAllocateHost,
    PFN_mipstreamFreeHost pfnFreeHost,
    void *pUserData);

/**
 * Tells the most host memory that a streamer ever holds, if pInfo has the settings "max_textures", "max_uses" and
 * "max_requests". Those turn on the fixed mode, in which a call that would pass them gives
 * MIPSTREAM_ERROR_LIMIT_REACHED. Only the pool's size and the settings are read, so it needs no device.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetHostMemory(
    const MipstreamStreamerCreateInfo *pInfo,
    MipstreamHostBytes *pBytes);

/**
 * Reserves a pinned range of the pool for a render target or a buffer of your own. Between frames it blocks while
 * mips are dropped or moved, and the range is there when it returns. Inside a frame it is mipstreamReserveAsync.
 *
 * If hostImageCopy is enabled, follow your last write to any reservation with a memory barrier to the HOST stage, since
 * the host may write an image there next.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamReserve(
    MipstreamStreamer streamer,
    const VkMemoryRequirements *pRequirements,
    MipstreamReservation *pReservation);

/**
 * Reserves without blocking on the device. If the safety margin has no room, the range comes within the next frames.
 *
 * Threads: any. It can wait for one search of the pool, and for the worker's step before it says that memory is out.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamReserveAsync(
    MipstreamStreamer streamer,
    const VkMemoryRequirements *pRequirements,
    MipstreamReservation *pReservation);

/**
 * Gives the range to bind to, whose contents are undefined, or MIPSTREAM_NOT_READY. Work that uses the range must
 * belong to a frame.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetReservationRange(
    MipstreamStreamer streamer,
    MipstreamReservation reservation,
    MipstreamMemoryRange *pRange);

/**
 * Frees the range once the frames so far, the open one included, have finished.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamDestroyReservation(
    MipstreamStreamer streamer,
    MipstreamReservation reservation);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitLayout(
    MipstreamLayout *pLayout,
    size_t size);

/**
 * Ends a read, in any order. If it has not succeeded, that becomes an event, and it is tried again later. pBytes is
 * NULL if you have filled the destination. Otherwise it has as many bytes as were asked for, and they are copied.
 *
 * It does no harm after a cancel, or after the streamer is destroyed. A second call gives MIPSTREAM_ERROR_STALE_HANDLE.
 *
 * Threads: any, and also inside a callback.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCompleteRead(
    MipstreamRead read,
    VkBool32 hasSucceeded,
    const void *pBytes);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitSource(
    MipstreamSource *pSource,
    size_t size);

/**
 * Opens a file that `mipstream pack` wrote, and reads its index on this thread. A MipstreamSource with the pack and a
 * texture's name then adds that texture to any streamer, with no file to open and no header to read.
 *
 * The pack's callbacks are used until it is closed and its textures are gone. Give a pfnRelease to learn when that is.
 *
 * Threads: any. With a pfnBeginRead it waits for the reads, so this thread cannot be the one that makes them.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamOpenPack(
    const MipstreamSource *pSource,
    MipstreamPack *pPack);

/**
 * Closes a pack. The textures that were added from it go on streaming.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamClosePack(MipstreamPack pack);

/**
 * Tells what a pack holds.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetPackInfo(
    MipstreamPack pack,
    MipstreamPackInfo *pInfo,
    size_t infoSize);

/**
 * Gives the name of the texture at `index`, in the order in which they were packed.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetPackTextureName(
    MipstreamPack pack,
    uint32_t index,
    const char **ppName);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitTextureOptions(
    MipstreamTextureOptions *pOptions,
    size_t size);

/**
 * Adds a texture without waiting for the disk. Its view appears among the changed views once its smallest mips are
 * in. A file that cannot be loaded gives a MIPSTREAM_EVENT_TYPE_FAILED. pOptions may be NULL.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddTexture(
    MipstreamStreamer streamer,
    const MipstreamSource *pSource,
    const MipstreamTextureOptions *pOptions,
    MipstreamTexture *pTexture);

/**
 * As mipstreamAddTexture, with a value of your own, such as an index or a pointer. It comes back in the texture's views
 * and events.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddTextureWithValue(
    MipstreamStreamer streamer,
    const MipstreamSource *pSource,
    const MipstreamTextureOptions *pOptions,
    uint64_t userValue,
    MipstreamTexture *pTexture);

/**
 * Gives a texture another source, of any size or format, or the same file after it has changed. It keeps its handle,
 * options and uses. The old image shows until the new one is in, and stays if the new source fails.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamReplaceSource(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    const MipstreamSource *pSource);

/**
 * Removes a texture. Its view stays valid until the changed views say that it is gone, and for the frames in flight
 * then. Uses that still name it need nothing.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRemoveTexture(
    MipstreamStreamer streamer,
    MipstreamTexture texture);

/**
 * A small number that stays the same for the texture's life: its index in a shader table, or in an array of your
 * own. A later texture may reuse it. It is read from the handle, stale or not. A null handle gives UINT32_MAX.
 *
 * Threads: any.
 */
MIPSTREAM_API uint32_t MIPSTREAM_CALL mipstreamGetTextureIndex(MipstreamTexture texture);

/**
 * Replaces a texture's options. NULL gives the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetTextureOptions(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    const MipstreamTextureOptions *pOptions);

/**
 * Forces all of a texture's mips, at raised priority, for this much game time. 0 cancels the timer.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamForceTexture(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    double seconds);

/**
 * Replaces the calculated mip level, until it is cleared with MIPSTREAM_NO_MIP.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRequestMip(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    uint32_t mipLevel);

/**
 * Says that a texture is drawn where no use tracks it. It then wants all its mips for the setting rendered_time.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamMarkRendered(
    MipstreamStreamer streamer,
    MipstreamTexture texture);

/**
 * Says that the GPU wanted this level of a texture. A shader table does this for you.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamReportFeedback(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    uint32_t mipLevel);

/**
 * The same, with how much of the screen wants each level, which decides what stays when memory is short.
 * pPixels[level] counts the pixels whose finest level is that one.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamReportFeedbackPixels(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    uint32_t levelCount,
    const uint32_t *pPixels);

/**
 * Adds a material of up to 32 textures. A use of it stands for a use of each, and costs little more than one.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddMaterial(
    MipstreamStreamer streamer,
    uint32_t textureCount,
    const MipstreamMaterialTexture *pTextures,
    MipstreamMaterial *pMaterial);

/**
 * Removes a material. Its textures stay, and uses that still name it need nothing.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRemoveMaterial(
    MipstreamStreamer streamer,
    MipstreamMaterial material);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitUseInfo(
    MipstreamUseInfo *pInfo,
    size_t size);

/**
 * Adds one place where a texture is drawn.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddUse(
    MipstreamStreamer streamer,
    const MipstreamUseInfo *pInfo,
    MipstreamUse *pUse);

/**
 * Adds many uses, for less than a call each, and writes as many handles. If one is refused, none is added.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddUses(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamUseInfo *pInfos,
    MipstreamUse *pUses);

/**
 * Removes many uses, for less than a call each. If one is refused, or is listed twice, none is removed.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRemoveUses(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamUse *pUses);

/**
 * Gives each use the bounds of the same index, which makes it dynamic. If one is refused, none moves.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamMoveUses(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamUse *pUses,
    const MipstreamBounds *pBounds);

/**
 * Removes a use. One that came with a level goes only with the level.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRemoveUse(
    MipstreamStreamer streamer,
    MipstreamUse place);

/**
 * Reports what the renderer knows of a use's visibility. It holds until it is set again.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetUseVisibility(
    MipstreamStreamer streamer,
    MipstreamUse place,
    MipstreamVisibility visibility);

/**
 * Makes a use act as if it were `boost` times nearer, for this frame.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamBoostUse(
    MipstreamStreamer streamer,
    MipstreamUse place,
    float boost);

/**
 * Adds a level: a map, or a part of one, whose static uses come and go together. They count as hidden until
 * mipstreamShowLevel. A use of a texture that has been removed is left out.
 *
 * Threads: any. It visits each use, so call it where the level is loaded.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddLevel(
    MipstreamStreamer streamer,
    uint32_t useCount,
    const MipstreamUseInfo *pUses,
    MipstreamLevel *pLevel);

/**
 * Gives the handle of the use at `index` in the array that the level was made from.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetLevelUse(
    MipstreamStreamer streamer,
    MipstreamLevel level,
    uint32_t index,
    MipstreamUse *pUse);

/**
 * Makes a level visible, or hides it again.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamShowLevel(
    MipstreamStreamer streamer,
    MipstreamLevel level,
    VkBool32 visible);

/**
 * Removes a level and its uses. Its textures stay.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRemoveLevel(
    MipstreamStreamer streamer,
    MipstreamLevel level);

/**
 * Makes these three floats the world's origin, by subtracting them from every position that the streamer has. Nothing
 * is streamed because of it. Every later call must be in the new coordinates.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamShiftOrigin(
    MipstreamStreamer streamer,
    const float *pNewOrigin);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitMesh(
    MipstreamMesh *pMesh,
    size_t size);

/**
 * Measures the bounds and the texel factor of a mesh's LODs, for a MipstreamUseInfo. Triangles that are degenerate,
 * not finite or out of range are left out. It is an error if none is left.
 *
 * The factor is enough for a square texture, and for one whose texels are square on the mesh. For any other, and for
 * anisotropic filtering, mipstreamMeasureMeshParts also gives a uvStretch, even with a maxPartCount of 1.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamMeasureMesh(
    uint32_t lodCount,
    const MipstreamMesh *pLods,
    MipstreamBounds *pBounds,
    float *pTexelFactor);

/**
 * Lists up to maxPartCount boxes that hold a mesh more tightly than one does, where that pays. With a use for each, a
 * long wall wants its top mip only where the camera is near it. A small mesh stays whole, and a building can use 256.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamMeasureMeshParts(
    uint32_t lodCount,
    const MipstreamMesh *pLods,
    uint32_t maxPartCount,
    uint32_t *pCount,
    MipstreamMeshPart *pParts,
    size_t partSize);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitView(
    MipstreamView *pView,
    size_t size);

/**
 * Opens a frame, without waiting for the disk, the device or a worker. `seconds` is the game's clock, from 0 or any
 * later origin. The frame may use only the image views that are current while it is open. Close it with
 * mipstreamSubmitted, mipstreamSubmittedTimeline or mipstreamSkipFrame.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamUpdate(
    MipstreamStreamer streamer,
    uint32_t viewCount,
    const MipstreamView *pViews,
    double seconds,
    MipstreamFrame *pFrame,
    size_t frameSize);

/**
 * Begins a frame of a game thread that runs ahead of the render thread. Pass the number that it gives along with the
 * frame's cameras, to mipstreamUpdateFor.
 *
 * Until then, the calls that follow it wait if they concern a position: those on uses, levels, materials, locations and
 * the origin, from every thread. Calls on textures never wait. A plain mipstreamUpdate lets all go.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamBeginGameFrame(
    MipstreamStreamer streamer,
    uint64_t *pGameFrame);

/**
 * As mipstreamUpdate, for a render thread that runs behind the game. The edits of gameFrame, and of those before it,
 * take effect with these views.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamUpdateFor(
    MipstreamStreamer streamer,
    uint64_t gameFrame,
    uint32_t viewCount,
    const MipstreamView *pViews,
    double seconds,
    MipstreamFrame *pFrame,
    size_t frameSize);

/**
 * Lists the textures whose view is new or gone since the frame before. No later frame may use their old views. One
 * look after each mipstreamUpdate misses nothing, but look in a frame that you skip too.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetChangedViews(
    MipstreamStreamer streamer,
    uint32_t *pCount,
    MipstreamTextureView *pViews,
    size_t viewSize);

/**
 * Lists every current view.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetTextureViews(
    MipstreamStreamer streamer,
    uint32_t *pCount,
    MipstreamTextureView *pViews,
    size_t viewSize);

/**
 * Gives a texture's current view, or MIPSTREAM_NOT_READY while it has none. The handle of a removed texture works
 * here until the changed views say that it is gone.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetTextureView(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    MipstreamTextureView *pView,
    size_t viewSize);

/**
 * Closes the open frame, after all its work has been submitted. The fence was submitted to the graphics queue, and
 * signals when this frame and all before it have finished. Reset and reuse it as usual. It must stay valid until the
 * streamer is destroyed, or until a mipstreamUpdate succeeds while it, or that of a later frame, is signalled.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSubmitted(
    MipstreamStreamer streamer,
    VkFence fence);

/**
 * As mipstreamSubmitted, for a timeline semaphore that reaches `value`.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSubmittedTimeline(
    MipstreamStreamer streamer,
    VkSemaphore semaphore,
    uint64_t value);

/**
 * Closes the open frame when nothing was submitted for it, as when the swapchain is out of date.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSkipFrame(MipstreamStreamer streamer);

/**
 * Loads all mips of these textures, and keeps wanting them for `seconds`, when the ticket also times out. pTicket may
 * be NULL.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamPrestreamTextures(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamTexture *pTextures,
    double seconds,
    MipstreamTicket *pTicket);

/**
 * As mipstreamPrestreamTextures, for the textures that these uses draw.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamPrestreamUses(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamUse *pUses,
    double seconds,
    MipstreamTicket *pTicket);

/**
 * As mipstreamPrestreamTextures, for what a camera at these three floats would need, whichever way it looks. It sees
 * hidden levels as if they were shown.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamPrestreamLocation(
    MipstreamStreamer streamer,
    const float *pPosition,
    double seconds,
    MipstreamTicket *pTicket);

/**
 * As mipstreamPrestreamLocation, for what this camera would see, by its own size, projection and bias.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamPrestreamView(
    MipstreamStreamer streamer,
    const MipstreamView *pView,
    double seconds,
    MipstreamTicket *pTicket);

/**
 * Tells how a ticket stands.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetTicketStatus(
    MipstreamStreamer streamer,
    MipstreamTicket ticket,
    MipstreamTicketStatus *pStatus);

/**
 * Tells a ticket's progress, for a loading bar. It moves on during mipstreamStreamAll too, and stops when the ticket
 * is no longer pending.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetTicketProgress(
    MipstreamStreamer streamer,
    MipstreamTicket ticket,
    MipstreamProgress *pProgress,
    size_t progressSize);

/**
 * Stops wanting what a ticket asked for, loaded or not, from the next frame on.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCancelTicket(
    MipstreamStreamer streamer,
    MipstreamTicket ticket);

/**
 * Frees a ticket's handle. This cancels nothing.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamDestroyTicket(
    MipstreamStreamer streamer,
    MipstreamTicket ticket);

/**
 * Streams for these three floats as for a camera that looks every way, for `seconds` or, if that is 0, one frame.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamAddLocation(
    MipstreamStreamer streamer,
    const float *pPosition,
    double seconds);

/**
 * Blocks, between frames, until all that the last frame's views and everything else want is in. It gives
 * MIPSTREAM_INCOMPLETE if the setting load_time_limit ends it first. pReport may be NULL. mipstreamGetMissingMips
 * tells what is still missing, and why.
 *
 * Threads: render.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamStreamAll(
    MipstreamStreamer streamer,
    MipstreamLoadReport *pReport,
    size_t reportSize);

/**
 * Tells what the last mipstreamStreamAll left missing, and why. Before the first, all is zero.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetMissingMips(
    MipstreamStreamer streamer,
    MipstreamMissingMips *pMissing,
    size_t missingSize);

/**
 * Sets the defaults.
 *
 * Threads: any.
 */
MIPSTREAM_API void MIPSTREAM_CALL mipstreamInitShaderTableCreateInfo(
    MipstreamShaderTableCreateInfo *pInfo,
    size_t size);

/**
 * Makes a table, which gives shaders fade-in, GPU feedback and bindless views through mipstream.glsl or
 * mipstream.hlsl. *pLayout is for your pipeline layouts, and belongs to the table.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCreateShaderTable(
    MipstreamStreamer streamer,
    const MipstreamShaderTableCreateInfo *pInfo,
    MipstreamShaderTable *pTable,
    VkDescriptorSetLayout *pLayout);

/**
 * Gives the open frame's descriptor set, and records its upload. Call it once in a frame, outside a render pass, on
 * a command buffer that goes to the graphics queue with this frame, before all work that uses the set.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCmdBeginShaderTable(
    MipstreamStreamer streamer,
    MipstreamShaderTable table,
    VkCommandBuffer commandBuffer,
    VkDescriptorSet *pSet);

/**
 * Records the copy that brings the frame's feedback back: outside a render pass, on a command buffer that goes to the
 * graphics queue with the frame that began the table, after all work that uses the set. Leave it out if no shader
 * records feedback.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamCmdReadBackFeedback(
    MipstreamStreamer streamer,
    MipstreamShaderTable table,
    VkCommandBuffer commandBuffer);

/**
 * Destroys a table that no pending work uses. Destroying the streamer does this too, and waits first.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamDestroyShaderTable(
    MipstreamStreamer streamer,
    MipstreamShaderTable table);

/**
 * Changes settings, all or none. Some, such as queue_depth, are fixed at start.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetSettings(
    MipstreamStreamer streamer,
    uint32_t count,
    const MipstreamSetting *pSettings);

/**
 * As mipstreamSetSettings, from the bytes of a TOML file.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamLoadSettings(
    MipstreamStreamer streamer,
    const void *pToml,
    size_t size);

/**
 * Gives one setting's value as text. The console's `Settings` gives all, as TOML.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetSetting(
    MipstreamStreamer streamer,
    const char *pKey,
    const char **ppValue);

/**
 * Runs a console command, and gives its output. "help" lists the commands. If one is refused, the error's message is
 * the text to show.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamRunConsole(
    MipstreamStreamer streamer,
    const char *pCommand,
    const char **ppOutput);

/**
 * Gives the latest figures, without waiting for the worker.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetStats(
    MipstreamStreamer streamer,
    MipstreamStats *pStats,
    size_t statsSize);

/**
 * Gives one figure by its key in mipstreamGetStatsJson, such as "defrag_moves" or "bytes_by_stream_type.static".
 * True is 1.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetStat(
    MipstreamStreamer streamer,
    const char *pName,
    double *pValue);

/**
 * Gives every figure, as one JSON object.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetStatsJson(
    MipstreamStreamer streamer,
    const char **ppJson);

/**
 * Takes the oldest event, or gives MIPSTREAM_NOT_READY if there is none. Only the latest 1,024 wait to be taken.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamPollEvent(
    MipstreamStreamer streamer,
    MipstreamEvent *pEvent,
    size_t eventSize);

/**
 * Sends every streamer's lines of this level, and those that matter more, to pfnLog. NULL stops that, and is the
 * default. Once it returns, the callback that it replaced is not running, and is never called again.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetLogCallback(
    MipstreamLogLevel level,
    PFN_mipstreamLog pfnLog,
    void *pUserData);

/**
 * Tells what a texture has and wants, and why it lacks mips.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetTextureReport(
    MipstreamStreamer streamer,
    MipstreamTexture texture,
    MipstreamTextureReport *pReport,
    size_t reportSize);

/**
 * Lists the paths that the streamer took on this machine, each with its reason.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetChoices(
    MipstreamStreamer streamer,
    uint32_t *pCount,
    MipstreamChoice *pChoices,
    size_t choiceSize);

/**
 * Lists the pool's ranges in address order. The worker can change their number between two calls.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamGetPoolMap(
    MipstreamStreamer streamer,
    uint32_t *pCount,
    MipstreamPoolRange *pRanges,
    size_t rangeSize);

/**
 * Records all that the streamer is told from now on, for `mipstream replay`. Call it before adding anything.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamStartRecording(
    MipstreamStreamer streamer,
    PFN_mipstreamWrite pfnWrite,
    void *pUserData);

/**
 * As mipstreamStartRecording, to a file.
 *
 * Threads: locked.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamStartRecordingToFile(
    MipstreamStreamer streamer,
    const char *pPath);

/**
 * Ends the recording, if there is one. It gives MIPSTREAM_ERROR_SYSTEM if a write has failed.
 *
 * Threads: locked. It can wait for the worker's step to end.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamStopRecording(MipstreamStreamer streamer);

/**
 * Tells your profiler what every streamer's threads and jobs are doing. Both callbacks are called on any thread,
 * several at once. NULL for both stops that, but a zone that has begun still ends with the callback that it began with.
 *
 * Threads: any.
 */
MIPSTREAM_API MipstreamResult MIPSTREAM_CALL mipstreamSetProfilerCallbacks(
    PFN_mipstreamBeginZone pfnBeginZone,
    PFN_mipstreamEndZone pfnEndZone,
    void *pUserData);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif /* MIPSTREAM_H */
