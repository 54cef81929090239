/* The pool's memory, and reservations in it. */
#include "rig.h"

typedef struct Heap {
    VkResult answer;
    /* Workers change it, so it is touched only through GCC's atomics. */
    VkDeviceSize held;
    uint32_t type;
} Heap;

static VkDeviceSize held(Heap *heap) {
    return __atomic_load_n(&heap->held, __ATOMIC_SEQ_CST);
}

/* Like a suballocator, it gives a range that does not start at 0. */
static VkResult allocate(void *user, const VkMemoryRequirements *needs, MipstreamMemoryRange *range,
                         void **allocation) {
    Heap *heap = user;
    if (heap->answer != VK_SUCCESS) return heap->answer;
    heap->type = (uint32_t)__builtin_ctz(needs->memoryTypeBits);
    *range = (MipstreamMemoryRange){VK_NULL_HANDLE, needs->alignment, needs->size, heap->type};
    const VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, range->offset + range->size,
                                       heap->type};
    OK(rig.vkAllocateMemory(rig.device, &info, NULL, &range->memory));
    *allocation = memcpy(malloc(sizeof *range), range, sizeof *range);
    __atomic_add_fetch(&heap->held, range->size, __ATOMIC_SEQ_CST);
    return VK_SUCCESS;
}

static void release(void *user, const MipstreamMemoryRange *range, void *allocation) {
    CHECK(((MipstreamMemoryRange *)allocation)->memory == range->memory);
    free(allocation);
    rig.vkFreeMemory(rig.device, range->memory, NULL);
    __atomic_sub_fetch(&((Heap *)user)->held, range->size, __ATOMIC_SEQ_CST);
}

static MipstreamStreamerCreateInfo info_for(Heap *heap) {
    MipstreamStreamerCreateInfo info = streamer_info();
    info.pfnAllocate = allocate;
    info.pfnFree = release;
    info.pMemoryUserData = heap;
    return info;
}

static MipstreamTexture load_one(MipstreamStreamer s) {
    const MipstreamTexture texture = add_texture(s, 512, NULL);
    OK(mipstreamForceTexture(s, texture, INFINITY));
    settle(s, NULL);
    CHECK(read_texel(s, texture) == texel_of(1, 0, 0));
    return texture;
}

void the_pool_comes_from_callbacks_or_a_range(void) {
    Heap heap = {VK_ERROR_OUT_OF_DEVICE_MEMORY, 0, 0};
    MipstreamStreamerCreateInfo info = info_for(&heap);
    MipstreamStreamer s;
    FAILS(mipstreamCreateStreamer(&info, &s), VULKAN, "pfnAllocate failed with ERROR_OUT_OF_DEVICE_MEMORY");
    heap.answer = VK_SUCCESS;
    OK(mipstreamCreateStreamer(&info, &s));
    CHECK(held(&heap) == 32 * MIB);
    load_one(s);
    OK(mipstreamDestroyStreamer(s));
    CHECK(held(&heap) == 0);
    info.pfnFree = NULL;
    FAILS(mipstreamCreateStreamer(&info, &s), INVALID_ARGUMENT, "pfnFree");

    const VkMemoryRequirements needs = {16 * MIB, MIB, 1u << heap.type}, small = {256, 256, UINT32_MAX};
    MipstreamMemoryRange range, part;
    void *allocation;
    OK(allocate(&heap, &needs, &range, &allocation));
    info = streamer_info();
    info.poolSize = 0;
    info.pPoolRange = &range;
    OK(mipstreamCreateStreamer(&info, &s));
    load_one(s);
    MipstreamReservation reservation;
    OK(mipstreamReserve(s, &small, &reservation));
    OK(mipstreamGetReservationRange(s, reservation, &part));
    CHECK(stats_of(s).poolBytes == range.size && part.memory == range.memory && part.offset >= range.offset);
    OK(mipstreamDestroyStreamer(s));
    release(&heap, &range, allocation);
}

void an_elastic_pool_gives_blocks_back(void) {
    Heap heap = {VK_SUCCESS, 0, 0};
    MipstreamStreamerCreateInfo info = info_for(&heap);
    info.poolSize = 256 * MIB;
    info.pToml = "elastic_pool = true";
    info.tomlSize = (uint32_t)strlen(info.pToml);
    MipstreamStreamer s;
    OK(mipstreamCreateStreamer(&info, &s));
    load_one(s);
    CHECK(held(&heap) > 0 && held(&heap) < 100 * MIB);
    const VkMemoryRequirements large = {100 * MIB, 256, UINT32_MAX};
    MipstreamReservation reservation;
    OK(mipstreamReserve(s, &large, &reservation));
    UNTIL(s, stats_of(s).poolAllocatedBytes == held(&heap));
    CHECK(held(&heap) >= large.size);
    OK(mipstreamDestroyReservation(s, reservation));
    OK(mipstreamSetSettings(s, 1, &(MipstreamSetting){"budget", "48"}));
    UNTIL(s, (rig.clock += 1, held(&heap) <= 48 * MIB));
    OK(mipstreamDestroyStreamer(s));
    CHECK(held(&heap) == 0);
}

void a_reservation_holds_a_buffer(void) {
    const MipstreamStreamer s = new_streamer();
    /* The layer checks that the pool was allocated for such a buffer. */
    const VkBufferUsageFlags addressed =
        rig.support.vulkan12Features.bufferDeviceAddress ? VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT : 0;
    const VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
                                     .size = 20 * MIB,
                                     .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | addressed};
    VkBuffer buffer;
    OK(rig.vkCreateBuffer(rig.device, &info, NULL, &buffer));
    VkMemoryRequirements needs;
    rig.vkGetBufferMemoryRequirements(rig.device, buffer, &needs);
    for (int i = 0; i < 12; i++) OK(mipstreamForceTexture(s, add_texture(s, 512, NULL), INFINITY));
    settle(s, NULL);

    /* While this frame is open, no mip can go to make room. */
    const MipstreamFrame frame = open_frame(s, NULL);
    MipstreamReservation reservation, refused;
    MipstreamMemoryRange range;
    OK(mipstreamReserveAsync(s, &needs, &reservation));
    CHECK(mipstreamGetReservationRange(s, reservation, &range) == MIPSTREAM_NOT_READY);
    submit_frame(s, frame);
    CHECK(await_event(s, MIPSTREAM_EVENT_TYPE_POOL_PANIC).bytes >= needs.size);
    UNTIL(s, mipstreamGetReservationRange(s, reservation, &range) == MIPSTREAM_SUCCESS);
    CHECK(range.size >= needs.size && needs.memoryTypeBits >> range.memoryTypeIndex & 1);
    OK(rig.vkBindBufferMemory(rig.device, buffer, range.memory, range.offset));
    FAILS(mipstreamReserve(s, &needs, &refused), OUT_OF_POOL_MEMORY, "no room");
    rig.vkDestroyBuffer(rig.device, buffer, NULL);
    OK(mipstreamDestroyReservation(s, reservation));
    OK(mipstreamReserve(s, &needs, &reservation));
    OK(mipstreamDestroyStreamer(s));
}
