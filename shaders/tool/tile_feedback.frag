// It also asks for the level that a tile would need to show 0.3 of its texture across.
#version 450
#extension GL_GOOGLE_include_directive : require
#define MIPSTREAM_SET 1
#define MIPSTREAM_FEEDBACK
#include "../mipstream.glsl"
#include "tile.glsl"

layout(push_constant) uniform Tile {
    uint index;
} tile;

void main() {
    mipstream_record(tile.index, uv * 0.3, 0.0);
    draw_tile();
}
