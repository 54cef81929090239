/* A device under validation, loaded through vkGetInstanceProcAddr alone as volk does, and the tests' checks. */
#ifndef RIG_H
#define RIG_H

#define _POSIX_C_SOURCE 200809L
#define VK_NO_PROTOTYPES
#include <math.h>
#include <mipstream.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dds.h"

#define MIB ((VkDeviceSize)1 << 20)
#define LENGTH(array) ((uint32_t)(sizeof(array) / sizeof *(array)))

#define CHECK(holds) ((holds) ? (void)0 : fail(__FILE__, __LINE__, #holds))
#define OK(call) CHECK((call) == 0)
/* The call gives this error, with a message that holds this text. */
#define FAILS(call, error, text) CHECK((call) == MIPSTREAM_ERROR_##error && strstr(mipstreamGetLastError(), text))
#define UNTIL(streamer, holds) for (int turn = 0; !(holds); turn++) CHECK(turn < 5000), idle_frame(streamer)

#define VULKAN_FUNCTIONS(X) \
    X(vkAllocateCommandBuffers) X(vkAllocateMemory) X(vkBeginCommandBuffer) X(vkBindBufferMemory) \
    X(vkCmdCopyImageToBuffer) X(vkCmdPipelineBarrier) X(vkCreateBuffer) X(vkCreateCommandPool) \
    X(vkCreateDebugUtilsMessengerEXT) X(vkCreateDevice) X(vkCreateFence) X(vkCreateSemaphore) X(vkDestroyBuffer) \
    X(vkDestroyCommandPool) X(vkDestroyDebugUtilsMessengerEXT) X(vkDestroyDevice) X(vkDestroyFence) \
    X(vkDestroyInstance) X(vkDestroySemaphore) X(vkEndCommandBuffer) X(vkEnumeratePhysicalDevices) X(vkFreeMemory) \
    X(vkGetBufferMemoryRequirements) X(vkGetDeviceQueue) X(vkGetPhysicalDeviceFeatures2) \
    X(vkGetPhysicalDeviceMemoryProperties) X(vkMapMemory) X(vkQueueSubmit) X(vkResetFences) X(vkWaitForFences)
#define DECLARE(name) PFN_##name name;

extern struct Rig {
    PFN_vkGetInstanceProcAddr loader;
    VULKAN_FUNCTIONS(DECLARE)
    VkInstance instance;
    VkDebugUtilsMessengerEXT messenger;
    VkPhysicalDevice physical;
    MipstreamDeviceSupport support;
    VkDeviceCreateInfo device_info;
    VkDevice device;
    VkQueue queue;
    VkCommandPool pool;
    VkCommandBuffer commands;
    VkFence fence;
    VkBuffer readback;
    VkDeviceMemory readback_memory;
    void *mapped;
    double clock;
} rig;

void fail(const char *file, int line, const char *what);
void open_rig(void);
void close_rig(void);

/* For a pool of 32 MiB, with unwanted mips dropped at once. */
MipstreamStreamerCreateInfo streamer_info(void);
MipstreamStreamer new_streamer(void);
MipstreamTexture add_texture(MipstreamStreamer streamer, uint32_t side, const MipstreamTextureOptions *options);
/* A square of one unit at the origin, facing +Z. */
MipstreamUseInfo wall(MipstreamTexture texture);
/* From here, a texture of 512 texels on the wall needs this level. */
MipstreamView camera_for(uint32_t level);

MipstreamFrame open_frame(MipstreamStreamer streamer, const MipstreamView *view);
/* Submits rig.commands, which open_frame has begun, and waits for them. */
void submit_frame(MipstreamStreamer streamer, MipstreamFrame frame);
void idle_frame(MipstreamStreamer streamer);
/* Loads all that this view, or none, needs. */
void settle(MipstreamStreamer streamer, const MipstreamView *view);

MipstreamTextureView view_of(MipstreamStreamer streamer, MipstreamTexture texture);
MipstreamTextureReport report_of(MipstreamStreamer streamer, MipstreamTexture texture);
MipstreamStats stats_of(MipstreamStreamer streamer);
MipstreamEvent await_event(MipstreamStreamer streamer, MipstreamEventType type);
/* The first texel of the finest resident mip, from the device. */
uint32_t read_texel(MipstreamStreamer streamer, MipstreamTexture texture);

#endif
