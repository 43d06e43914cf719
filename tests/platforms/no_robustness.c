// Stands in for the Vulkan loader, and opens every device without robust buffer access. wgpu always asks for that, and
// the validation layer then does not check the shaders' accesses. LOADER is the path of the real loader.
#include <dlfcn.h>
#include <string.h>
#include <vulkan/vulkan.h>

static PFN_vkCreateDevice create_device;

static VkResult create_without_robustness(VkPhysicalDevice adapter, const VkDeviceCreateInfo *info,
                                          const VkAllocationCallbacks *allocator, VkDevice *device) {
    ((VkPhysicalDeviceFeatures *)info->pEnabledFeatures)->robustBufferAccess = VK_FALSE;
    for (VkBaseOutStructure *next = (VkBaseOutStructure *)info->pNext; next; next = next->pNext) {
        if (next->sType == VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ROBUSTNESS_2_FEATURES_EXT) {
            ((VkPhysicalDeviceRobustness2FeaturesEXT *)next)->robustBufferAccess2 = VK_FALSE;
        }
    }
    return create_device(adapter, info, allocator, device);
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
    PFN_vkGetInstanceProcAddr look_up = dlsym(dlopen(LOADER, RTLD_NOW), "vkGetInstanceProcAddr");
    if (strcmp(name, "vkCreateDevice") != 0) {
        return look_up(instance, name);
    }
    create_device = (PFN_vkCreateDevice)look_up(instance, name);
    return (PFN_vkVoidFunction)create_without_robustness;
}
