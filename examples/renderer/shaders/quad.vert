#version 450
#extension GL_GOOGLE_include_directive : require
#include "quad.glsl"

layout(location = 0) out vec3 position;
layout(location = 1) out vec2 uv;

void main() {
    // Six vertices, whose coordinates are the bits of these two numbers.
    vec2 corner = vec2(50 >> gl_VertexIndex & 1, 44 >> gl_VertexIndex & 1);
    position = quad.center + vec3(corner.x - 0.5, 0.5 - corner.y, 0.0) * quad.size;
    uv = corner * quad.repeats;
    gl_Position = vec4(position.x * quad.lens.x, -position.y * quad.lens.y, 0.001, -position.z);
}
