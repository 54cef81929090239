#version 450

layout(push_constant) uniform Draw {
    mat4 view_projection;
    vec3 offset;
} draw;

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec4 uvs;
layout(location = 3) in vec4 colour;

layout(location = 0) out vec3 out_position;
layout(location = 1) out vec3 out_normal;
layout(location = 2) out vec4 out_uvs;
layout(location = 3) out vec4 out_colour;
invariant gl_Position;

void main() {
    out_position = position + draw.offset;
    out_normal = normal;
    out_uvs = uvs;
    out_colour = colour;
    gl_Position = draw.view_projection * vec4(out_position, 1.0);
}
