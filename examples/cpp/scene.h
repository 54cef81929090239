// The textures, as tiles of a wall in the plane z = 0, and a camera that faces it.
#pragma once

#include "device.h"

struct Tile {
    std::string name;
    // Its centre. It is one unit wide and high.
    float x, y;
    // Its imageView is null while there is nothing to draw.
    MipstreamTextureView view;
    bool hasFailed;
};

class Scene {
public:
    Scene(const Device& device, const std::vector<std::string>& paths);
    // At a progress of 0 the wall is far away, and at 1 it fills the window.
    MipstreamView camera(VkExtent2D extent, float progress) const;
    // Opens a frame, and takes in its changed views and the events.
    MipstreamFrame update(const MipstreamView& view, double seconds);

    // By mipstreamGetTextureIndex.
    std::vector<Tile> tiles;

private:
    bool canDraw(const MipstreamTextureView& view) const;

    const Device& device;
    float width = 0, height = 0;
    std::vector<MipstreamTextureView> changes;
};
