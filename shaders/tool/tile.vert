// The doctor's target is a row of square tiles, and the instance's number picks one.
#version 450

// `TILES` in the doctor.
const float TILES = 12.0;
layout(location = 0) out vec2 uv;

void main() {
    // Six vertices, whose coordinates are the bits of these two numbers.
    uv = vec2(50 >> gl_VertexIndex & 1, 44 >> gl_VertexIndex & 1);
    gl_Position = vec4((gl_InstanceIndex + uv.x) / TILES * 2.0 - 1.0, uv.y * 2.0 - 1.0, 0.5, 1.0);
}
