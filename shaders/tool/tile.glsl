// A tile shows the texels of its texture's 64x64 level, which is never dropped.

layout(set = 0, binding = 0) uniform sampler filtering;
layout(set = 0, binding = 1) uniform texture2D image;
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 pixel;

void draw_tile() {
    int level = textureQueryLevels(sampler2D(image, filtering)) - 7;
    pixel = texelFetch(sampler2D(image, filtering), ivec2(uv * 64.0), level);
}
