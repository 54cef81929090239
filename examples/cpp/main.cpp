// A texture viewer on SDL2. mipstream's part is in device.cpp, scene.cpp and the loop below.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "renderer.h"

constexpr double flightSeconds = 5;

static bool isOpen() {
    for (SDL_Event event; SDL_PollEvent(&event);) {
        if (event.type == SDL_QUIT || (event.type == SDL_KEYDOWN && event.key.keysym.sym == SDLK_ESCAPE)) return false;
    }
    return true;
}

// True if every texture loaded.
static bool run(const Options& options) {
    const Device device(options);
    Scene scene(device, options.textures);
    Renderer renderer(device, static_cast<uint32_t>(scene.tiles.size()), !options.screenshot.empty());

    const auto start = std::chrono::steady_clock::now();
    auto resize = options.resize;
    int drawn = 0;
    while (isOpen() && drawn != options.frames) {
        const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
        const double progress =
            options.frames ? (drawn + 1.0) / *options.frames : std::min(seconds / flightSeconds, 1.0);
        if (resize && progress >= 0.5) {
            SDL_SetWindowSize(device.window, resize->width, resize->height);
            resize.reset();
        }
        const VkExtent2D extent = renderer.fitWindow();
        if (extent.width == 0) {
            SDL_WaitEventTimeout(nullptr, 100);
            continue;
        }
        const MipstreamView camera = scene.camera(extent, static_cast<float>(progress));

        const bool isLast = drawn + 1 == options.frames;
        if (isLast) {
            // As behind a loading screen: an empty frame names the camera, and then all that it needs is loaded.
            scene.update(camera, seconds);
            check(mipstreamSkipFrame(device.streamer));
            check(mipstreamStreamAll(device.streamer, nullptr, 0));
        }

        const MipstreamFrame frame = scene.update(camera, seconds);
        if (renderer.draw(frame, scene, camera, isLast && !options.screenshot.empty())) {
            check(mipstreamSubmittedTimeline(device.streamer, device.timeline, frame.number));
            drawn++;
        } else {
            check(mipstreamSkipFrame(device.streamer));
        }
    }

    if (!options.screenshot.empty()) renderer.saveScreenshot(options.screenshot);
    MipstreamStats stats;
    check(mipstreamGetStats(device.streamer, &stats, sizeof stats));
    std::printf("%d frames; %.1f of %.1f MiB in use\n", drawn, static_cast<double>(stats.poolUsedBytes) / (1 << 20),
                static_cast<double>(stats.poolBytes) / (1 << 20));
    return std::none_of(scene.tiles.begin(), scene.tiles.end(), [](const Tile& tile) { return tile.hasFailed; });
}

int main(int count, char** arguments) {
    try {
        const Options options = parseOptions(count, arguments);
        if (options.help) {
            std::fputs(usage, stdout);
            return 0;
        }
        return run(options) && validationMessages == 0 ? 0 : 1;
    } catch (const std::invalid_argument& error) {
        std::fprintf(stderr, "error: %s\n%s", error.what(), usage);
        return 2;
    } catch (const std::exception& error) {
        std::fprintf(stderr, "error: %s\n", error.what());
        return 1;
    }
}
