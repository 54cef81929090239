#include "rig.h"

#include <dlfcn.h>
#include <time.h>

struct Rig rig;

void fail(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: %s\nlast error: %s\n", file, line, what, mipstreamGetLastError());
    _Exit(1);
}

static VKAPI_ATTR VkBool32 VKAPI_CALL on_validation(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                    VkDebugUtilsMessageTypeFlagsEXT types,
                                                    const VkDebugUtilsMessengerCallbackDataEXT *data, void *user) {
    (void)severity, (void)types, (void)user;
    fail("validation", 0, data->pMessage);
    return VK_FALSE;
}

static void create_instance(void) {
    void *library = dlopen("libvulkan.so.1", RTLD_NOW | RTLD_LOCAL);
    CHECK(library);
    void *symbol = dlsym(library, "vkGetInstanceProcAddr");
    memcpy(&rig.loader, &symbol, sizeof symbol);
    const char *layer = "VK_LAYER_KHRONOS_validation";
    const char *extensions[] = {VK_EXT_DEBUG_UTILS_EXTENSION_NAME, VK_KHR_PORTABILITY_ENUMERATION_EXTENSION_NAME};
    const VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                           .apiVersion = VK_API_VERSION_1_2};
    const VkInstanceCreateInfo info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                       NULL,
                                       VK_INSTANCE_CREATE_ENUMERATE_PORTABILITY_BIT_KHR,
                                       &application,
                                       1,
                                       &layer,
                                       LENGTH(extensions),
                                       extensions};
    OK(((PFN_vkCreateInstance)rig.loader(NULL, "vkCreateInstance"))(&info, NULL, &rig.instance));
#define LOAD(name) CHECK(rig.name = (PFN_##name)rig.loader(rig.instance, #name));
    VULKAN_FUNCTIONS(LOAD)
    const VkDebugUtilsMessengerCreateInfoEXT messenger = {
        VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
        NULL,
        0,
        VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT | VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
        VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT,
        on_validation,
        NULL};
    OK(rig.vkCreateDebugUtilsMessengerEXT(rig.instance, &messenger, NULL, &rig.messenger));
}

static void create_device(void) {
    uint32_t count = 1;
    CHECK(rig.vkEnumeratePhysicalDevices(rig.instance, &count, &rig.physical) >= 0 && count == 1);
    MipstreamDeviceSupport *support = &rig.support;
    OK(mipstreamGetDeviceSupport(rig.loader, rig.instance, rig.physical, 0, support, sizeof *support));
    VkPhysicalDeviceVulkan12Features offered = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES};
    VkPhysicalDeviceFeatures2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, .pNext = &offered};
    rig.vkGetPhysicalDeviceFeatures2(rig.physical, &all);
    support->vulkan12Features.bufferDeviceAddress = offered.bufferDeviceAddress;
    if (support->hasPortability) support->vulkan12Features.pNext = &support->portability;
    rig.device_info = (VkDeviceCreateInfo){VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                                           &support->vulkan12Features,
                                           0,
                                           support->queueCreateInfoCount,
                                           support->queueCreateInfos,
                                           0,
                                           NULL,
                                           support->extensionCount,
                                           support->extensionNames,
                                           &support->features};
    OK(rig.vkCreateDevice(rig.physical, &rig.device_info, NULL, &rig.device));
    rig.vkGetDeviceQueue(rig.device, 0, 0, &rig.queue);
}

static void create_readback(void) {
    const VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = 4, .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT};
    OK(rig.vkCreateBuffer(rig.device, &info, NULL, &rig.readback));
    VkMemoryRequirements needs;
    rig.vkGetBufferMemoryRequirements(rig.device, rig.readback, &needs);
    VkPhysicalDeviceMemoryProperties memory;
    rig.vkGetPhysicalDeviceMemoryProperties(rig.physical, &memory);
    uint32_t type = 0;
    while (!(needs.memoryTypeBits >> type & 1) ||
           !(memory.memoryTypes[type].propertyFlags & VK_MEMORY_PROPERTY_HOST_COHERENT_BIT))
        type++;
    const VkMemoryAllocateInfo allocation = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, needs.size, type};
    OK(rig.vkAllocateMemory(rig.device, &allocation, NULL, &rig.readback_memory));
    OK(rig.vkBindBufferMemory(rig.device, rig.readback, rig.readback_memory, 0));
    OK(rig.vkMapMemory(rig.device, rig.readback_memory, 0, VK_WHOLE_SIZE, 0, &rig.mapped));
}

void open_rig(void) {
    create_instance();
    create_device();
    create_readback();
    const VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, NULL,
                                          VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT, 0};
    OK(rig.vkCreateCommandPool(rig.device, &pool, NULL, &rig.pool));
    const VkCommandBufferAllocateInfo commands = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, rig.pool,
                                                  VK_COMMAND_BUFFER_LEVEL_PRIMARY, 1};
    OK(rig.vkAllocateCommandBuffers(rig.device, &commands, &rig.commands));
    const VkFenceCreateInfo fence = {VK_STRUCTURE_TYPE_FENCE_CREATE_INFO, NULL, 0};
    OK(rig.vkCreateFence(rig.device, &fence, NULL, &rig.fence));
}

/* The layer reports any object that a streamer has left behind. */
void close_rig(void) {
    rig.vkDestroyFence(rig.device, rig.fence, NULL);
    rig.vkDestroyCommandPool(rig.device, rig.pool, NULL);
    rig.vkDestroyBuffer(rig.device, rig.readback, NULL);
    rig.vkFreeMemory(rig.device, rig.readback_memory, NULL);
    rig.vkDestroyDevice(rig.device, NULL);
    rig.vkDestroyDebugUtilsMessengerEXT(rig.instance, rig.messenger, NULL);
    rig.vkDestroyInstance(rig.instance, NULL);
}

MipstreamStreamerCreateInfo streamer_info(void) {
    static const MipstreamSetting settings[] = {
        {"discard_unused_mips", "true"}, {"prefetch_time", "0"}, {"orphan_time", "0"}, {"temporary_pool", "4"}};
    MipstreamStreamerCreateInfo info;
    mipstreamInitStreamerCreateInfo(&info, sizeof info);
    info.pfnGetInstanceProcAddr = rig.loader;
    info.instance = rig.instance;
    info.physicalDevice = rig.physical;
    info.device = rig.device;
    info.graphicsQueue = rig.queue;
    info.pDeviceCreateInfo = &rig.device_info;
    if (rig.support.hasTransferQueue) {
        info.transferQueueFamily = rig.support.transferQueueFamily;
        rig.vkGetDeviceQueue(rig.device, info.transferQueueFamily, rig.support.transferQueueIndex, &info.transferQueue);
    }
    info.debugNames = VK_TRUE;
    info.poolSize = 32 * MIB;
    info.pSettings = settings;
    info.settingCount = LENGTH(settings);
    return info;
}

MipstreamStreamer new_streamer(void) {
    const MipstreamStreamerCreateInfo info = streamer_info();
    MipstreamStreamer streamer;
    OK(mipstreamCreateStreamer(&info, &streamer));
    return streamer;
}

MipstreamTexture add_texture(MipstreamStreamer streamer, uint32_t side, const MipstreamTextureOptions *options) {
    const Bytes dds = make_dds(side, 1);
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pName = "brick";
    source.pData = dds.data;
    source.size = dds.size;
    MipstreamTexture texture;
    OK(mipstreamAddTexture(streamer, &source, options, &texture));
    free(dds.data);
    return texture;
}

MipstreamUseInfo wall(MipstreamTexture texture) {
    MipstreamUseInfo info;
    mipstreamInitUseInfo(&info, sizeof info);
    info.texture = texture;
    info.bounds = (MipstreamBounds){{-0.5f, -0.5f, 0}, {0.5f, 0.5f, 0}};
    info.texelFactor = 1;
    return info;
}

MipstreamView camera_for(uint32_t level) {
    MipstreamView view;
    mipstreamInitView(&view, sizeof view);
    view.width = view.height = 1024;
    view.verticalFov = 1.5707964f;
    view.position[2] = 1.4f * (float)(1u << level);
    return view;
}

MipstreamFrame open_frame(MipstreamStreamer streamer, const MipstreamView *view) {
    MipstreamFrame frame;
    OK(mipstreamUpdate(streamer, view != NULL, view, rig.clock += 0.01, &frame, sizeof frame));
    const VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    OK(rig.vkBeginCommandBuffer(rig.commands, &begin));
    return frame;
}

void submit_frame(MipstreamStreamer streamer, MipstreamFrame frame) {
    OK(rig.vkEndCommandBuffer(rig.commands));
    const VkPipelineStageFlags stage = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    const VkTimelineSemaphoreSubmitInfo values = {
        VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO, NULL, 1, &frame.waitValue, 0, NULL};
    const VkSubmitInfo submit = {
        VK_STRUCTURE_TYPE_SUBMIT_INFO, &values, 1, &frame.waitSemaphore, &stage, 1, &rig.commands, 0, NULL};
    OK(rig.vkResetFences(rig.device, 1, &rig.fence));
    OK(rig.vkQueueSubmit(rig.queue, 1, &submit, rig.fence));
    OK(mipstreamSubmitted(streamer, rig.fence));
    OK(rig.vkWaitForFences(rig.device, 1, &rig.fence, VK_TRUE, UINT64_MAX));
}

void idle_frame(MipstreamStreamer streamer) {
    submit_frame(streamer, open_frame(streamer, NULL));
    nanosleep(&(struct timespec){0, 1000000}, NULL);
}

void settle(MipstreamStreamer streamer, const MipstreamView *view) {
    submit_frame(streamer, open_frame(streamer, view));
    OK(mipstreamStreamAll(streamer, NULL, 0));
}

MipstreamTextureView view_of(MipstreamStreamer streamer, MipstreamTexture texture) {
    MipstreamTextureView view = {.residentMip = MIPSTREAM_NO_MIP};
    CHECK(mipstreamGetTextureView(streamer, texture, &view, sizeof view) >= 0);
    return view;
}

MipstreamTextureReport report_of(MipstreamStreamer streamer, MipstreamTexture texture) {
    MipstreamTextureReport report;
    OK(mipstreamGetTextureReport(streamer, texture, &report, sizeof report));
    return report;
}

MipstreamStats stats_of(MipstreamStreamer streamer) {
    MipstreamStats stats;
    OK(mipstreamGetStats(streamer, &stats, sizeof stats));
    return stats;
}

MipstreamEvent await_event(MipstreamStreamer streamer, MipstreamEventType type) {
    MipstreamEvent event;
    UNTIL(streamer, mipstreamPollEvent(streamer, &event, sizeof event) == MIPSTREAM_SUCCESS && event.eventType == type);
    return event;
}

uint32_t read_texel(MipstreamStreamer streamer, MipstreamTexture texture) {
    const MipstreamFrame frame = open_frame(streamer, NULL);
    const MipstreamTextureView view = view_of(streamer, texture);
    const VkBufferImageCopy region = {.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1},
                                      .imageExtent = {1, 1, 1}};
    rig.vkCmdCopyImageToBuffer(rig.commands, view.image, view.imageLayout, rig.readback, 1, &region);
    const VkMemoryBarrier barrier = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                                     VK_ACCESS_HOST_READ_BIT};
    rig.vkCmdPipelineBarrier(rig.commands, VK_PIPELINE_STAGE_TRANSFER_BIT, VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &barrier,
                             0, NULL, 0, NULL);
    submit_frame(streamer, frame);
    return *(const uint32_t *)rig.mapped;
}
