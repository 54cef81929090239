// The game's textures. Each is RGBA8 with every mip, and each texel follows from where it is.
#pragma once

#include <cstdint>
#include <vector>

constexpr uint32_t materialCount = 24, texturesPerMaterial = 5, textureCount = materialCount * texturesPerMaterial;
constexpr uint32_t textureSide = 256, textureLevels = 9;

inline uint32_t texelOf(uint32_t texture, uint32_t level, uint32_t index) {
    return (texture << 20 | level << 16 | index) * 2654435761u;
}

// A DDS file.
std::vector<char> makeTexture(uint32_t texture);
