#include "game.h"

#include <string>

#include "content.h"

constexpr float step = 0.25f, wallSpacing = 3, originRange = 10;

static MipstreamBounds shieldAt(float playerZ) { return {{-0.5f, -0.5f, playerZ - 5.5f}, {0.5f, 0.5f, playerZ - 5.5f}}; }

Game::Game(MipstreamStreamer handle, FileSystem& files) : streamer(handle) {
    std::vector<MipstreamSource> sources;
    for (uint32_t number = 0; number < textureCount; number++) {
        sources.push_back(files.store(makeTexture(number), number % 2 == 1));
    }
    std::vector<MipstreamUseInfo> places(materialCount);
    for (uint32_t material = 0; material < materialCount; material++) {
        MipstreamMaterialTexture textures[texturesPerMaterial];
        for (uint32_t slot = 0; slot < texturesPerMaterial; slot++) {
            const uint32_t number = material * texturesPerMaterial + slot;
            const std::string name = "texture " + std::to_string(number);
            sources[number].pName = name.c_str();
            // The number comes back with the texture's views, so the renderer needs no table of handles.
            check(mipstreamAddTextureWithValue(streamer, &sources[number], nullptr, number, &textures[slot].texture));
            // The last is a detail map, which repeats.
            textures[slot].uvScale = slot + 1 < texturesPerMaterial ? 1.0f : 4.0f;
        }
        MipstreamUseInfo& place = places[material];
        mipstreamInitUseInfo(&place, sizeof place);
        check(mipstreamAddMaterial(streamer, texturesPerMaterial, textures, &place.material));
        const float wallZ = -wallSpacing * static_cast<float>(material);
        place.bounds = material == 0 ? shieldAt(z) : MipstreamBounds{{1, -1, wallZ - 2}, {1, 1, wallZ}};
        place.texelFactor = material == 0 ? 1.0f : 2.0f;
        if (material == 0) shield = textures[0].texture;
    }
    uses.resize(places.size());
    check(mipstreamAddUses(streamer, materialCount, places.data(), uses.data()));
}

FramePacket Game::tick() {
    FramePacket packet;
    check(mipstreamBeginGameFrame(streamer, &packet.gameFrame));
    z -= step;
    if (z < -originRange) {
        const float newOrigin[3] = {0, 0, z};
        check(mipstreamShiftOrigin(streamer, newOrigin));
        z = 0;
    }
    const MipstreamBounds bounds = shieldAt(z);
    check(mipstreamMoveUses(streamer, 1, &uses[0], &bounds));

    mipstreamInitView(&packet.camera, sizeof packet.camera);
    packet.camera.position[2] = z;
    packet.camera.verticalFov = 1.5707964f;
    packet.camera.width = packet.camera.height = 1024;
    packet.seconds = seconds += 1.0 / 60;
    return packet;
}
