// Takes vertices that are in clip space already, for the examples' plain.frag.
#version 450

layout(location = 0) in vec4 clip;
layout(location = 1) in vec2 uv;

layout(location = 0) out vec3 out_position;
layout(location = 1) out vec2 out_uv;

void main() {
    out_position = clip.xyw;
    out_uv = uv;
    gl_Position = clip;
}
