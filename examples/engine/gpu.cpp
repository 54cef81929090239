#include "gpu.h"

static VKAPI_ATTR VkBool32 VKAPI_CALL onValidation(VkDebugUtilsMessageSeverityFlagBitsEXT,
                                                   VkDebugUtilsMessageTypeFlagsEXT,
                                                   const VkDebugUtilsMessengerCallbackDataEXT* data, void*) {
    require(false, data->pMessage);
    return VK_FALSE;
}

static void MIPSTREAM_CALL lockQueue(void* mutex, VkQueue) { static_cast<std::mutex*>(mutex)->lock(); }
static void MIPSTREAM_CALL unlockQueue(void* mutex, VkQueue) { static_cast<std::mutex*>(mutex)->unlock(); }

void Gpu::createInstance(bool validate) {
    auto application = typed<VkApplicationInfo>(VK_STRUCTURE_TYPE_APPLICATION_INFO);
    application.apiVersion = VK_API_VERSION_1_2;
    const char *const layer = "VK_LAYER_KHRONOS_validation", *const extension = VK_EXT_DEBUG_UTILS_EXTENSION_NAME;
    auto info = typed<VkInstanceCreateInfo>(VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO);
    info.pApplicationInfo = &application;
    info.enabledLayerCount = info.enabledExtensionCount = validate ? 1 : 0;
    info.ppEnabledLayerNames = &layer;
    info.ppEnabledExtensionNames = &extension;
    check(vkCreateInstance(&info, nullptr, &instance));
    if (!validate) return;

    auto wanted = typed<VkDebugUtilsMessengerCreateInfoEXT>(VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT);
    wanted.messageSeverity =
        VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT | VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT;
    wanted.messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT;
    wanted.pfnUserCallback = onValidation;
    const auto create = vkGetInstanceProcAddr(instance, "vkCreateDebugUtilsMessengerEXT");
    check(reinterpret_cast<PFN_vkCreateDebugUtilsMessengerEXT>(create)(instance, &wanted, nullptr, &messenger));
}

Gpu::Gpu(bool validate) {
    createInstance(validate);
    uint32_t count = 1;
    check(vkEnumeratePhysicalDevices(instance, &count, &physical));
    require(count == 1, "there is no Vulkan device");
    check(mipstreamGetDeviceSupport(vkGetInstanceProcAddr, instance, physical, graphicsFamily, &support, sizeof support));

    void** next = &support.vulkan12Features.pNext;
    if (support.hostImageCopyFeatures.hostImageCopy) {
        *next = &support.hostImageCopyFeatures;
        next = &support.hostImageCopyFeatures.pNext;
    }
    if (support.hasPortability) *next = &support.portability;
    deviceInfo.pNext = &support.vulkan12Features;
    deviceInfo.queueCreateInfoCount = support.queueCreateInfoCount;
    deviceInfo.pQueueCreateInfos = support.queueCreateInfos;
    deviceInfo.enabledExtensionCount = support.extensionCount;
    deviceInfo.ppEnabledExtensionNames = support.extensionNames;
    deviceInfo.pEnabledFeatures = &support.features;
    check(vkCreateDevice(physical, &deviceInfo, nullptr, &device));
    vkGetDeviceQueue(device, graphicsFamily, 0, &graphicsQueue);
    transferQueue = graphicsQueue;
    if (support.hasTransferQueue) {
        vkGetDeviceQueue(device, support.transferQueueFamily, support.transferQueueIndex, &transferQueue);
    }
}

Gpu::~Gpu() {
    vkDestroyDevice(device, nullptr);
    if (messenger) {
        const auto destroy = vkGetInstanceProcAddr(instance, "vkDestroyDebugUtilsMessengerEXT");
        reinterpret_cast<PFN_vkDestroyDebugUtilsMessengerEXT>(destroy)(instance, messenger, nullptr);
    }
    vkDestroyInstance(instance, nullptr);
}

void Gpu::describe(MipstreamStreamerCreateInfo& info) {
    info.pfnGetInstanceProcAddr = vkGetInstanceProcAddr;
    info.instance = instance;
    info.physicalDevice = physical;
    info.device = device;
    info.pDeviceCreateInfo = &deviceInfo;
    info.graphicsQueue = graphicsQueue;
    info.graphicsQueueFamily = graphicsFamily;
    if (support.hasTransferQueue) {
        info.transferQueue = transferQueue;
        info.transferQueueFamily = support.transferQueueFamily;
    }
    info.pfnLockQueue = lockQueue;
    info.pfnUnlockQueue = unlockQueue;
    info.pQueueUserData = &queues;
}

void Gpu::submit(VkQueue queue, const VkSubmitInfo& info, VkFence fence) {
    const std::lock_guard<std::mutex> lock(queues);
    check(vkQueueSubmit(queue, 1, &info, fence));
}

void Gpu::waitIdle() {
    const std::lock_guard<std::mutex> lock(queues);
    check(vkDeviceWaitIdle(device));
}
