// A stand-in for Vulkan's loader that makes lavapipe look like a discrete card with a memory budget.
//
// CARD_LOADER is the real loader. CARD_MEMORY and CARD_WINDOW are the budgets, in MiB, of the card's own
// memory and of the part that the host can write. Each event is a line of the file CARD_LOG.
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

// Each heap has one memory type, of the same index. All are lavapipe's only type in truth.
enum { MEMORY, HOST, WINDOW, HEAPS };
enum { MOST_ALLOCATIONS = 4096, MIB = 1 << 20 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static VkInstance instance;
static VkDeviceSize used[HEAPS];
static struct {
    VkDeviceMemory memory;
    VkDeviceSize size;
    uint32_t heap;
} allocations[MOST_ALLOCATIONS];

static PFN_vkVoidFunction real(VkInstance of, const char *name) {
    void *loader = dlopen(getenv("CARD_LOADER"), RTLD_NOW | RTLD_DEEPBIND);
    return ((PFN_vkGetInstanceProcAddr)dlsym(loader, "vkGetInstanceProcAddr"))(of, name);
}
#define REAL(name) ((PFN_##name)real(instance, #name))

static void record(const char *event, size_t value) {
    FILE *log = fopen(getenv("CARD_LOG"), "a");
    fprintf(log, "%s %zu\n", event, value);
    fclose(log);
}

static VkResult CreateInstance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *callbacks,
                               VkInstance *created) {
    record("instance", 1);
    // A real driver is slow, so threads that do not wait for each other overlap.
    usleep(200 * 1000);
    VkResult result = ((PFN_vkCreateInstance)real(NULL, "vkCreateInstance"))(info, callbacks, created);
    instance = *created;
    return result;
}

static VkResult CreateDevice(VkPhysicalDevice adapter, const VkDeviceCreateInfo *info,
                             const VkAllocationCallbacks *callbacks, VkDevice *created) {
    record("device", 1);
    const char *names[info->enabledExtensionCount + 1];
    VkDeviceCreateInfo without_budget = *info;
    without_budget.ppEnabledExtensionNames = names;
    without_budget.enabledExtensionCount = 0;
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++)
        if (strcmp(info->ppEnabledExtensionNames[i], VK_EXT_MEMORY_BUDGET_EXTENSION_NAME))
            names[without_budget.enabledExtensionCount++] = info->ppEnabledExtensionNames[i];
    return REAL(vkCreateDevice)(adapter, &without_budget, callbacks, created);
}

static VkResult CreatePipelineCache(VkDevice device, const VkPipelineCacheCreateInfo *info,
                                    const VkAllocationCallbacks *callbacks, VkPipelineCache *created) {
    record("cached", info->initialDataSize);
    return REAL(vkCreatePipelineCache)(device, info, callbacks, created);
}

static VkResult EnumerateDeviceExtensionProperties(VkPhysicalDevice adapter, const char *layer,
                                                   uint32_t *count, VkExtensionProperties *all) {
    VkResult result = REAL(vkEnumerateDeviceExtensionProperties)(adapter, layer, count, all);
    if (all) all[*count] = (VkExtensionProperties){VK_EXT_MEMORY_BUDGET_EXTENSION_NAME, 1};
    ++*count;
    return result;
}

static void GetPhysicalDeviceProperties(VkPhysicalDevice adapter, VkPhysicalDeviceProperties *properties) {
    REAL(vkGetPhysicalDeviceProperties)(adapter, properties);
    properties->deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
}

static void GetPhysicalDeviceMemoryProperties(VkPhysicalDevice adapter,
                                              VkPhysicalDeviceMemoryProperties *properties) {
    const uint32_t local = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT;
    const uint32_t visible = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
    const VkDeviceSize size = (VkDeviceSize)8192 * MIB;
    *properties = (VkPhysicalDeviceMemoryProperties){
        .memoryTypeCount = HEAPS,
        .memoryTypes = {{local, MEMORY},
                        {visible | VK_MEMORY_PROPERTY_HOST_CACHED_BIT, HOST},
                        {local | visible, WINDOW}},
        .memoryHeapCount = HEAPS,
        .memoryHeaps = {{size, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT},
                        {size, 0},
                        {size, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT}},
    };
}

static void GetPhysicalDeviceMemoryProperties2KHR(VkPhysicalDevice adapter,
                                                  VkPhysicalDeviceMemoryProperties2 *properties) {
    GetPhysicalDeviceMemoryProperties(adapter, &properties->memoryProperties);
    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets = properties->pNext;
    if (!budgets) return;
    budgets->heapBudget[MEMORY] = atoll(getenv("CARD_MEMORY")) * MIB;
    budgets->heapBudget[HOST] = properties->memoryProperties.memoryHeaps[HOST].size;
    budgets->heapBudget[WINDOW] = atoll(getenv("CARD_WINDOW")) * MIB;
    pthread_mutex_lock(&lock);
    memcpy(budgets->heapUsage, used, sizeof used);
    pthread_mutex_unlock(&lock);
}

static void GetBufferMemoryRequirements(VkDevice device, VkBuffer buffer, VkMemoryRequirements *needs) {
    REAL(vkGetBufferMemoryRequirements)(device, buffer, needs);
    needs->memoryTypeBits = (1 << HEAPS) - 1;
}

// Going past a budget succeeds, as on a driver that pages.
static VkResult AllocateMemory(VkDevice device, const VkMemoryAllocateInfo *info,
                               const VkAllocationCallbacks *callbacks, VkDeviceMemory *memory) {
    VkMemoryAllocateInfo own = *info;
    own.memoryTypeIndex = 0;
    VkResult result = REAL(vkAllocateMemory)(device, &own, callbacks, memory);
    if (result != VK_SUCCESS) return result;
    pthread_mutex_lock(&lock);
    uint32_t heap = info->memoryTypeIndex, free = 0;
    while (allocations[free].memory)
        if (++free == MOST_ALLOCATIONS) abort();
    allocations[free].memory = *memory;
    allocations[free].size = info->allocationSize;
    allocations[free].heap = heap;
    used[heap] += info->allocationSize;
    record((const char *[]){"memory", "host", "window"}[heap], used[heap] / MIB);
    pthread_mutex_unlock(&lock);
    return result;
}

static void FreeMemory(VkDevice device, VkDeviceMemory memory, const VkAllocationCallbacks *callbacks) {
    pthread_mutex_lock(&lock);
    for (int i = 0; memory && i < MOST_ALLOCATIONS; i++) {
        if (allocations[i].memory != memory) continue;
        used[allocations[i].heap] -= allocations[i].size;
        allocations[i].memory = VK_NULL_HANDLE;
    }
    pthread_mutex_unlock(&lock);
    REAL(vkFreeMemory)(device, memory, callbacks);
}

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice device, const char *name);

static PFN_vkVoidFunction replacement(const char *name) {
#define REPLACE(own) \
    if (!strcmp(name, "vk" #own)) return (PFN_vkVoidFunction)own;
    REPLACE(CreateInstance)
    REPLACE(CreateDevice)
    REPLACE(CreatePipelineCache)
    REPLACE(EnumerateDeviceExtensionProperties)
    REPLACE(GetPhysicalDeviceProperties)
    REPLACE(GetPhysicalDeviceMemoryProperties)
    REPLACE(GetPhysicalDeviceMemoryProperties2KHR)
    REPLACE(GetBufferMemoryRequirements)
    REPLACE(AllocateMemory)
    REPLACE(FreeMemory)
    REPLACE(GetDeviceProcAddr)
    return NULL;
}

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice device, const char *name) {
    return replacement(name) ? replacement(name) : REAL(vkGetDeviceProcAddr)(device, name);
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance of, const char *name) {
    return replacement(name) ? replacement(name) : real(of, name);
}
