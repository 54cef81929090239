#include "device.h"

#include <SDL_vulkan.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

std::atomic<int> validationMessages{0};

static void checkSdl(bool succeeded) {
    if (!succeeded) throw std::runtime_error(std::string("SDL: ") + SDL_GetError());
}

static VKAPI_ATTR VkBool32 VKAPI_CALL onValidation(VkDebugUtilsMessageSeverityFlagBitsEXT,
                                                   VkDebugUtilsMessageTypeFlagsEXT,
                                                   const VkDebugUtilsMessengerCallbackDataEXT* data, void*) {
    std::fprintf(stderr, "validation: %s\n", data->pMessage);
    validationMessages++;
    return VK_FALSE;
}

Device::Device(const Options& options) {
    SDL_SetMainReady();
    checkSdl(SDL_Init(SDL_INIT_VIDEO) == 0);
    cleanup.add(SDL_Quit);
    window = SDL_CreateWindow("mipstream viewer", SDL_WINDOWPOS_UNDEFINED, SDL_WINDOWPOS_UNDEFINED, options.size.width,
                              options.size.height, SDL_WINDOW_VULKAN | SDL_WINDOW_RESIZABLE);
    checkSdl(window != nullptr);
    cleanup.add([this] { SDL_DestroyWindow(window); });
    createInstance(options.validate);
    checkSdl(SDL_Vulkan_CreateSurface(window, instance, &surface));
    cleanup.add([this] { vkDestroySurfaceKHR(instance, surface, nullptr); });
    createDeviceAndStreamer(options);
}

void Device::createInstance(bool validate) {
    auto extensions = listed<const char*>(SDL_Vulkan_GetInstanceExtensions, window);
    auto application = typed<VkApplicationInfo>(VK_STRUCTURE_TYPE_APPLICATION_INFO);
    application.apiVersion = VK_API_VERSION_1_2;
    auto info = typed<VkInstanceCreateInfo>(VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO);
    info.pApplicationInfo = &application;
#ifdef VK_KHR_portability_enumeration
    for (const auto& offered : listed<VkExtensionProperties>(vkEnumerateInstanceExtensionProperties, nullptr)) {
        if (std::strcmp(offered.extensionName, VK_KHR_PORTABILITY_ENUMERATION_EXTENSION_NAME) == 0) {
            extensions.push_back(VK_KHR_PORTABILITY_ENUMERATION_EXTENSION_NAME);
            info.flags |= VK_INSTANCE_CREATE_ENUMERATE_PORTABILITY_BIT_KHR;
        }
    }
#endif
    const char* const layer = "VK_LAYER_KHRONOS_validation";
    if (validate) {
        extensions.push_back(VK_EXT_DEBUG_UTILS_EXTENSION_NAME);
        info.enabledLayerCount = 1;
        info.ppEnabledLayerNames = &layer;
    }
    info.enabledExtensionCount = static_cast<uint32_t>(extensions.size());
    info.ppEnabledExtensionNames = extensions.data();
    const VkResult result = vkCreateInstance(&info, nullptr, &instance);
    if (result == VK_ERROR_LAYER_NOT_PRESENT) throw std::runtime_error("--validate needs the Khronos validation layer");
    check(result, "vkCreateInstance");
    cleanup.add([this] { vkDestroyInstance(instance, nullptr); });
    if (!validate) return;

    auto wanted = typed<VkDebugUtilsMessengerCreateInfoEXT>(VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT);
    wanted.messageSeverity =
        VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT | VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT;
    wanted.messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT;
    wanted.pfnUserCallback = onValidation;
    const auto create = reinterpret_cast<PFN_vkCreateDebugUtilsMessengerEXT>(
        vkGetInstanceProcAddr(instance, "vkCreateDebugUtilsMessengerEXT"));
    const auto destroy = reinterpret_cast<PFN_vkDestroyDebugUtilsMessengerEXT>(
        vkGetInstanceProcAddr(instance, "vkDestroyDebugUtilsMessengerEXT"));
    VkDebugUtilsMessengerEXT messenger;
    check(create(instance, &wanted, nullptr, &messenger), "vkCreateDebugUtilsMessengerEXT");
    cleanup.add([this, destroy, messenger] { destroy(instance, messenger, nullptr); });
}

MipstreamDeviceSupport Device::choosePhysicalDevice() {
    auto candidates = listed<VkPhysicalDevice>(vkEnumeratePhysicalDevices, instance);
    std::stable_partition(candidates.begin(), candidates.end(), [](VkPhysicalDevice candidate) {
        VkPhysicalDeviceProperties properties;
        vkGetPhysicalDeviceProperties(candidate, &properties);
        return properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
    });
    for (VkPhysicalDevice candidate : candidates) {
        const auto families = listed<VkQueueFamilyProperties>(vkGetPhysicalDeviceQueueFamilyProperties, candidate);
        for (family = 0; family < families.size(); family++) {
            VkBool32 presents = VK_FALSE;
            vkGetPhysicalDeviceSurfaceSupportKHR(candidate, family, surface, &presents);
            if (!presents || !(families[family].queueFlags & VK_QUEUE_GRAPHICS_BIT)) continue;
            MipstreamDeviceSupport support;
            if (mipstreamGetDeviceSupport(vkGetInstanceProcAddr, instance, candidate, family, &support,
                                          sizeof support) < 0) {
                std::fprintf(stderr, "%s\n", mipstreamGetLastError());
                break;
            }
            physical = candidate;
            return support;
        }
    }
    throw std::runtime_error("no Vulkan 1.2 device can draw to this window");
}

void Device::createDeviceAndStreamer(const Options& options) {
    MipstreamDeviceSupport support = choosePhysicalDevice();
    std::vector<const char*> extensions(support.extensionNames, support.extensionNames + support.extensionCount);
    extensions.push_back(VK_KHR_SWAPCHAIN_EXTENSION_NAME);
    if (support.hasPortability) support.vulkan12Features.pNext = &support.portability;
    auto deviceInfo = typed<VkDeviceCreateInfo>(VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO);
    deviceInfo.pNext = &support.vulkan12Features;
    deviceInfo.queueCreateInfoCount = support.queueCreateInfoCount;
    deviceInfo.pQueueCreateInfos = support.queueCreateInfos;
    deviceInfo.enabledExtensionCount = static_cast<uint32_t>(extensions.size());
    deviceInfo.ppEnabledExtensionNames = extensions.data();
    deviceInfo.pEnabledFeatures = &support.features;
    check(vkCreateDevice(physical, &deviceInfo, nullptr, &handle), "vkCreateDevice");
    cleanup.add([this] { vkDestroyDevice(handle, nullptr); });
    vkGetDeviceQueue(handle, family, 0, &queue);

    auto kind = typed<VkSemaphoreTypeCreateInfo>(VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO);
    kind.semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE;
    auto semaphoreInfo = typed<VkSemaphoreCreateInfo>(VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO);
    semaphoreInfo.pNext = &kind;
    check(vkCreateSemaphore(handle, &semaphoreInfo, nullptr, &timeline), "vkCreateSemaphore");
    cleanup.add([this] { vkDestroySemaphore(handle, timeline, nullptr); });

    std::vector<MipstreamSetting> settings;
    for (const auto& [key, value] : options.settings) settings.push_back({key.c_str(), value.c_str()});
    MipstreamStreamerCreateInfo info;
    mipstreamInitStreamerCreateInfo(&info, sizeof info);
    info.pfnGetInstanceProcAddr = vkGetInstanceProcAddr;
    info.instance = instance;
    info.physicalDevice = physical;
    info.device = handle;
    info.pDeviceCreateInfo = &deviceInfo;
    info.graphicsQueue = queue;
    info.graphicsQueueFamily = family;
    if (support.hasTransferQueue) {
        vkGetDeviceQueue(handle, support.transferQueueFamily, support.transferQueueIndex, &info.transferQueue);
        info.transferQueueFamily = support.transferQueueFamily;
    }
    info.debugNames = options.validate;
    info.poolSize = std::clamp<VkDeviceSize>(support.freeMemory / 2, 16 << 20, 256 << 20);
    info.settingCount = static_cast<uint32_t>(settings.size());
    info.pSettings = settings.data();
    check(mipstreamCreateStreamer(&info, &streamer));
    cleanup.add([this] { mipstreamDestroyStreamer(streamer); });
}
