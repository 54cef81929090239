#version 450
#extension GL_GOOGLE_include_directive : require
#include "tile.glsl"

layout(location = 0) out vec2 uv;

void main() {
    uv = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
    gl_Position = vec4(tile.centre + (2.0 * uv - 1.0) * tile.half_size, 0.0, 1.0);
}
