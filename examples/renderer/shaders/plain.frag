#version 450

layout(set = 0, binding = 0) uniform sampler filtering;
layout(set = 0, binding = 1) uniform texture2D image;

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 uv;
layout(location = 0) out vec4 pixel;

void main() {
    pixel = texture(sampler2D(image, filtering), uv);
}
