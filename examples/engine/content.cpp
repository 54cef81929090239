#include "content.h"

#include <algorithm>

std::vector<char> makeTexture(uint32_t texture) {
    const uint32_t start[] = {0x20534444, 124, 0x2100F, textureSide, textureSide, textureSide * 4, 0, textureLevels};
    const uint32_t format[] = {32, 0x41, 0, 32, 0xFF, 0xFF00, 0xFF0000, 0xFF000000, 0x401008};
    std::vector<uint32_t> words(32);
    std::copy(std::begin(start), std::end(start), words.begin());
    std::copy(std::begin(format), std::end(format), words.begin() + 19);
    for (uint32_t level = 0; level < textureLevels; level++) {
        const uint32_t side = textureSide >> level;
        for (uint32_t index = 0; index < side * side; index++) words.push_back(texelOf(texture, level, index));
    }
    const char* bytes = reinterpret_cast<const char*>(words.data());
    return {bytes, bytes + words.size() * sizeof(uint32_t)};
}
