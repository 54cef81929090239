#version 450
#extension GL_GOOGLE_include_directive : require
#define MIPSTREAM_SET 1
#include "mipstream.glsl"
#include "tile.glsl"

layout(set = 0, binding = 0) uniform sampler2D image;
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 colour;

void main() {
    colour = vec4(texture(image, uv, tile.fade * mipstream_fade_bias(tile.index, image, uv)).rgb, 1.0);
}
