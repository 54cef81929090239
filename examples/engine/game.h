// The game's thread: a street of walls, and a player who walks down it with a shield in hand.
#pragma once

#include "file_system.h"

// All that the render thread needs to draw one frame of the game.
struct FramePacket {
    uint64_t gameFrame;
    MipstreamView camera;
    double seconds;
};

class Game {
public:
    Game(MipstreamStreamer streamer, FileSystem& files);
    FramePacket tick();

    // It stays at one distance from the camera, so it should always need this level.
    MipstreamTexture shield = VK_NULL_HANDLE;
    static constexpr uint32_t shieldLevel = 1;

private:
    MipstreamStreamer streamer;
    std::vector<MipstreamUse> uses;
    double seconds = 0;
    // From the origin, which follows the player.
    float z = 0;
};
