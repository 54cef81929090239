#include "scene.h"

#include <algorithm>
#include <cmath>
#include <cstdio>

constexpr float pitch = 1.05f;
constexpr float verticalFov = 1.0f;
constexpr float startingDistance = 32;  // times the final one

Scene::Scene(const Device& owner, const std::vector<std::string>& paths) : device(owner) {
    const auto columns = static_cast<size_t>(std::ceil(std::sqrt(paths.size())));
    const size_t rows = (paths.size() + columns - 1) / columns;
    width = pitch * static_cast<float>(columns);
    height = pitch * static_cast<float>(rows);
    for (size_t i = 0; i < paths.size(); i++) {
        MipstreamSource source;
        mipstreamInitSource(&source, sizeof source);
        source.pPath = paths[i].c_str();
        MipstreamTextureOptions options;
        mipstreamInitTextureOptions(&options, sizeof options);
        // A viewer shows the stored values, whatever they mean.
        options.colorSpace = MIPSTREAM_COLOR_SPACE_LINEAR;
        MipstreamTexture texture;
        check(mipstreamAddTexture(device.streamer, &source, &options, &texture));

        const float x = pitch * (static_cast<float>(i % columns) + 0.5f) - width / 2;
        const float y = height / 2 - pitch * (static_cast<float>(i / columns) + 0.5f);
        MipstreamUseInfo place;
        mipstreamInitUseInfo(&place, sizeof place);
        place.texture = texture;
        place.bounds = {{x - 0.5f, y - 0.5f, 0}, {x + 0.5f, y + 0.5f, 0}};
        place.texelFactor = 1;
        MipstreamUse use;
        check(mipstreamAddUse(device.streamer, &place, &use));

        const size_t index = mipstreamGetTextureIndex(texture);
        tiles.resize(std::max(tiles.size(), index + 1));
        tiles[index] = {paths[i], x, y, {}, false};
    }
}

MipstreamView Scene::camera(VkExtent2D extent, float progress) const {
    const float aspect = static_cast<float>(extent.width) / static_cast<float>(extent.height);
    const float nearest = std::max(height, width / aspect) / 2 / std::tan(verticalFov / 2);
    MipstreamView view;
    mipstreamInitView(&view, sizeof view);
    view.position[2] = nearest * std::pow(startingDistance, 1 - progress);
    view.verticalFov = verticalFov;
    view.width = extent.width;
    view.height = extent.height;
    return view;
}

bool Scene::canDraw(const MipstreamTextureView& view) const {
    VkFormatProperties format;
    vkGetPhysicalDeviceFormatProperties(device.physical, view.format, &format);
    return view.viewType == VK_IMAGE_VIEW_TYPE_2D &&
           (format.optimalTilingFeatures & VK_FORMAT_FEATURE_SAMPLED_IMAGE_FILTER_LINEAR_BIT);
}

MipstreamFrame Scene::update(const MipstreamView& view, double seconds) {
    MipstreamFrame frame;
    check(mipstreamUpdate(device.streamer, 1, &view, seconds, &frame, sizeof frame));

    changes.resize(frame.changedViewCount);
    check(mipstreamGetChangedViews(device.streamer, &frame.changedViewCount, changes.data(),
                                   sizeof(MipstreamTextureView)));
    for (const MipstreamTextureView& change : changes) {
        Tile& tile = tiles[change.index];
        if (canDraw(change)) {
            tile.view = change;
            tile.hasFailed = false;
            std::printf("%s: level %u\n", tile.name.c_str(), change.residentMip);
        } else if (!tile.hasFailed) {
            tile.hasFailed = true;
            std::fprintf(stderr, "%s: this viewer draws only plain 2D textures that can be filtered\n",
                         tile.name.c_str());
        }
    }

    MipstreamEvent event;
    while (check(mipstreamPollEvent(device.streamer, &event, sizeof event)) == MIPSTREAM_SUCCESS) {
        std::fprintf(stderr, "%s\n", event.pMessage);
        if (event.eventType == MIPSTREAM_EVENT_TYPE_FAILED)
            tiles[mipstreamGetTextureIndex(event.texture)].hasFailed = true;
    }
    return frame;
}
