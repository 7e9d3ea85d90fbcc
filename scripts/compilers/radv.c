// Compiles SPIR-V files with the compiler of Mesa's driver for AMD, on its null device, and prints
// their registers. It fails on an error, on a spill, and on fewer than two waves a SIMD. A shader
// whose name begins with "software" is for processors, and only has to compile.
// Usage: RADV_FORCE_FAMILY=navi23 radv FILE.spv...   (beside each is a FILE.spv.bindings)
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define MOST 32
#define CHECK(call) \
    if ((call) != VK_SUCCESS) printf("FAILED: %s\n", #call), exit(1)

static uint32_t code[1 << 18];

static VkDevice open_device(void) {
    VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_3};
    VkInstanceCreateInfo instance_info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .pApplicationInfo = &application};
    VkInstance instance;
    CHECK(vkCreateInstance(&instance_info, NULL, &instance));
    uint32_t count = 1;
    VkPhysicalDevice adapter;
    CHECK(vkEnumeratePhysicalDevices(instance, &count, &adapter));
    if (count == 0) puts("FAILED: the driver has no null device"), exit(1);

    VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR statistics = {
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR,
        .pipelineExecutableInfo = VK_TRUE};
    // wgpu asks for robust buffers, which changes the code of every load.
    VkPhysicalDeviceFeatures features = {.robustBufferAccess = VK_TRUE};
    const char *extension = VK_KHR_PIPELINE_EXECUTABLE_PROPERTIES_EXTENSION_NAME;
    float priority = 1;
    VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                     .pQueuePriorities = &priority};
    VkDeviceCreateInfo info = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, &statistics,
                               .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue,
                               .enabledExtensionCount = 1, .ppEnabledExtensionNames = &extension,
                               .pEnabledFeatures = &features};
    VkDevice device;
    CHECK(vkCreateDevice(adapter, &info, NULL, &device));
    return device;
}

static FILE *open_file(const char *name, const char *suffix) {
    char path[4096];
    snprintf(path, sizeof path, "%s%s", name, suffix);
    FILE *file = fopen(path, "rb");
    if (!file) printf("FAILED: %s could not be read\n", path), exit(1);
    return file;
}

// Each line of the bindings is a number, and "uniform" or "storage".
static VkPipelineLayout layout_of(VkDevice device, const char *name) {
    VkDescriptorSetLayoutBinding bindings[MOST];
    uint32_t count = 0, number;
    char kind[8];
    FILE *file = open_file(name, ".bindings");
    while (count < MOST && fscanf(file, "%u %7s", &number, kind) == 2) {
        VkDescriptorType type = strcmp(kind, "uniform") ? VK_DESCRIPTOR_TYPE_STORAGE_BUFFER : VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER;
        bindings[count++] = (VkDescriptorSetLayoutBinding){number, type, 1, VK_SHADER_STAGE_COMPUTE_BIT};
    }
    fclose(file);
    VkDescriptorSetLayoutCreateInfo set_info = {VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
                                                .bindingCount = count, .pBindings = bindings};
    VkDescriptorSetLayout set;
    CHECK(vkCreateDescriptorSetLayout(device, &set_info, NULL, &set));
    VkPipelineLayoutCreateInfo info = {VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1,
                                       .pSetLayouts = &set};
    VkPipelineLayout layout;
    CHECK(vkCreatePipelineLayout(device, &info, NULL, &layout));
    return layout;
}

static VkPipeline compile(VkDevice device, const char *name) {
    FILE *file = open_file(name, "");
    VkShaderModuleCreateInfo module_info = {VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, .pCode = code,
                                            .codeSize = fread(code, 1, sizeof code, file)};
    fclose(file);
    VkPipelineShaderStageCreateInfo stage = {VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
                                             .stage = VK_SHADER_STAGE_COMPUTE_BIT, .pName = "main"};
    CHECK(vkCreateShaderModule(device, &module_info, NULL, &stage.module));
    VkComputePipelineCreateInfo info = {VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
                                        .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR,
                                        .stage = stage, .layout = layout_of(device, name)};
    VkPipeline pipeline;
    CHECK(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &pipeline));
    return pipeline;
}

static unsigned statistic(VkDevice device, VkPipeline pipeline, const char *name) {
    PFN_vkGetPipelineExecutableStatisticsKHR get =
        (PFN_vkGetPipelineExecutableStatisticsKHR)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
    VkPipelineExecutableInfoKHR info = {VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INFO_KHR, .pipeline = pipeline};
    VkPipelineExecutableStatisticKHR all[2 * MOST] = {0};
    uint32_t count = 2 * MOST;
    for (uint32_t i = 0; i < count; i++) all[i].sType = VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_STATISTIC_KHR;
    CHECK(get(device, &info, &count, all));
    for (uint32_t i = 0; i < count; i++)
        if (!strcmp(all[i].name, name)) return all[i].value.u64;
    printf("FAILED: the driver does not report %s\n", name), exit(1);
}

int main(int count, char **arguments) {
    VkDevice device = open_device();
    int failed = 0;
    for (int i = 1; i < count; i++) {
        VkPipeline pipeline = compile(device, arguments[i]);
        unsigned spills = statistic(device, pipeline, "Spilled VGPRs") + statistic(device, pipeline, "Spilled SGPRs");
        unsigned scratch = statistic(device, pipeline, "Scratch size");
        unsigned waves = statistic(device, pipeline, "Subgroups per SIMD");
        int is_fault = (spills + scratch > 0 || waves < 2) && strncmp(arguments[i], "software", 8) != 0;
        printf("%-64s %3u registers, %2u waves, %u spills, %u bytes of scratch%s\n", arguments[i],
               statistic(device, pipeline, "VGPRs"), waves, spills, scratch, is_fault ? "  FAILED" : "");
        failed |= is_fault;
    }
    return failed;
}
