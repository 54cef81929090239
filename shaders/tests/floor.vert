// A floor one unit below the eye, from 20 to 80 units away, under a long lens. A pixel's footprint is as many times
// longer than it is wide as the floor is units away.
#version 450

layout(push_constant) uniform Floor {
    // Of the picture, in radians.
    float roll;
    // TextureId::index().
    uint index;
} settings;

layout(location = 0) out vec2 uv;
layout(location = 1) flat out uint index;

void main() {
    vec2 corner = vec2(50 >> gl_VertexIndex & 1, 44 >> gl_VertexIndex & 1);
    float across = mix(-0.5, 0.5, corner.x), depth = mix(20.0, 80.0, corner.y);
    float c = cos(settings.roll), s = sin(settings.roll);
    gl_Position = vec4(mat2(c, s, -s, c) * vec2(across * 40.0, 40.0 - depth), 0.001, depth);
    uv = vec2(across, depth) * 0.085;
    index = settings.index;
}
