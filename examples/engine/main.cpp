// A small engine that has mipstream as its guest. It lends its jobs, its file system, its allocator and its queues,
// and its game runs one frame ahead of its renderer. docs/console.md explains each part.
//
// It needs no window. With --validate it runs under the Khronos validation layer.
#include <cstring>
#include <utility>

#include "content.h"
#include "memory.h"
#include "renderer.h"

constexpr int frameCount = 300;

static VkBool32 MIPSTREAM_CALL startJob(void* jobs, MipstreamJob job, MipstreamJobKind, const char*) {
    // A job that outlives its streamer gives an error, and does no harm.
    static_cast<JobSystem*>(jobs)->schedule([job] { mipstreamRunJob(job); });
    return VK_TRUE;
}

// A profiler would take times here.
static std::atomic<uint64_t> zonesBegun{0}, zonesEnded{0};

static uint64_t MIPSTREAM_CALL beginZone(void*, const char*) {
    require(isEngineThread, "the library works on a thread of its own");
    return zonesBegun++;
}

static void MIPSTREAM_CALL endZone(void*, uint64_t) { zonesEnded++; }

// Gives the most host memory that the streamer may take, which is known before it is created.
static uint64_t createStreamer(Gpu& gpu, JobSystem& jobs, MipstreamStreamer& streamer) {
    const MipstreamSetting settings[] = {
        {"max_textures", "128"}, {"max_uses", "256"}, {"max_requests", "8"}, {"decoding_memory", "8MiB"}, {"temporary_pool", "2MiB"}};
    MipstreamStreamerCreateInfo info;
    mipstreamInitStreamerCreateInfo(&info, sizeof info);
    // Half of what the textures take, so that mips come and go.
    info.poolSize = 20 << 20;
    info.pSettings = settings;
    info.settingCount = static_cast<uint32_t>(std::size(settings));
    MipstreamHostBytes most;
    check(mipstreamGetHostMemory(&info, &most));

    const VkAllocationCallbacks callbacks = vulkanAllocationCallbacks();
    gpu.describe(info);
    info.workers = MIPSTREAM_WORKERS_JOBS;
    info.pfnStartJob = startJob;
    info.pJobUserData = &jobs;
    info.pAllocationCallbacks = &callbacks;
    check(mipstreamCreateStreamer(&info, &streamer));
    return most.total;
}

static void play(Gpu& gpu, MipstreamStreamer streamer, Game& game, Renderer& renderer) {
    // The game has ended each frame before the one before it is drawn.
    Channel<FramePacket> packets;
    Channel<bool> drawn;
    std::thread gameThread = engineThread([&] {
        FramePacket earlier = game.tick();
        for (int frame = 0; frame < frameCount; frame++) {
            packets.push(std::exchange(earlier, game.tick()));
            // This stands for the engine's own uploads, and for a change of resolution.
            gpu.submit(gpu.transferQueue, typed<VkSubmitInfo>(VK_STRUCTURE_TYPE_SUBMIT_INFO), VK_NULL_HANDLE);
            if (frame % 50 == 0) gpu.waitIdle();
            drawn.pop();
        }
        packets.close();
    });
    while (const auto packet = packets.pop()) {
        renderer.draw(streamer, *packet);
        MipstreamTextureReport shield;
        check(mipstreamGetTextureReport(streamer, game.shield, &shield, sizeof shield));
        const bool isKnown = shield.calculatedMip != MIPSTREAM_NO_MIP;
        require(!isKnown || shield.calculatedMip == Game::shieldLevel, "an edit has met the camera of another frame");
        std::this_thread::sleep_for(std::chrono::milliseconds(4));
        drawn.push(true);
    }
    gameThread.join();
}

int main(int count, char** arguments) {
    isEngineThread = true;
    check(mipstreamSetHostAllocator(allocateFrom, freeTo, &streamingBudget));
    check(mipstreamSetProfilerCallbacks(beginZone, endZone, nullptr));
    uint64_t allowed = 0;
    {
        Gpu gpu(count > 1 && std::strcmp(arguments[1], "--validate") == 0);
        JobSystem jobs(3);
        FileSystem files(jobs);
        Renderer renderer(gpu);
        MipstreamStreamer streamer;
        allowed = createStreamer(gpu, jobs, streamer);
        Game game(streamer, files);
        play(gpu, streamer, game, renderer);
        check(mipstreamDestroyStreamer(streamer));
        std::printf("%zu views had the right texels, %zu of them at level 0\n", renderer.checkedViews, renderer.checkedTopMips);
        require(renderer.checkedViews > textureCount && renderer.checkedTopMips > 0, "too little was streamed");
    }
    const auto mib = [](uint64_t bytes) { return static_cast<double>(bytes) / (1 << 20); };
    std::printf("host memory peaked at %.1f of %.1f MiB, and %.2f MiB is left\n", mib(streamingBudget.peak), mib(allowed),
                mib(streamingBudget.held));
    require(streamingBudget.peak > 0 && streamingBudget.peak <= allowed, "the library passed its total");
    require(streamingBudget.held < 64 << 10, "the library keeps memory after its streamer");
    require(driverBudget.peak > 0 && driverBudget.held == 0, "the driver's memory did not come and go by the callbacks");
    require(streamingBudget.strangers == 0, "the library allocates on a thread of its own");
    require(zonesBegun > 0 && zonesBegun == zonesEnded, "zones do not pair up");
    std::puts("the library started no thread");
    return 0;
}
