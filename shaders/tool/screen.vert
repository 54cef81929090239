#version 450

layout(location = 0) in vec2 position;
layout(location = 1) in vec4 corner_paint;
layout(location = 0) flat out vec4 paint;

void main() {
    paint = corner_paint;
    gl_Position = vec4(position, 0.0, 1.0);
}
