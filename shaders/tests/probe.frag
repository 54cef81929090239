// Measures what the GPU does with a texture. MODE is `Probe` in the tests.
#version 450
#extension GL_GOOGLE_include_directive : require
#define MIPSTREAM_SET 1
#define MIPSTREAM_FEEDBACK
#include "../mipstream.glsl"
#include "../mipstream_debug.glsl"
#include "../../examples/renderer/shaders/quad.glsl"

layout(early_fragment_tests) in;
layout(constant_id = 0) const uint MODE = 0u;
layout(set = 0, binding = 0) uniform sampler filtering;
layout(set = 0, binding = 1) uniform texture2D image;

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 uv;
layout(location = 0) out vec4 pixel;

void main() {
    vec2 scaled = uv * quad.shader_scale;
    pixel = vec4(0.0, 0.0, 0.0, 1.0);
    switch (MODE) {
    case 0u:
        mipstream_record(quad.index, scaled, 0.0);
        pixel = texture(sampler2D(image, filtering), scaled, mipstream_fade_bias(quad.index, scaled));
        break;
    case 1u: pixel.rgb = mipstream_debug_status(quad.index); break;
    case 2u: pixel.rgb = mipstream_debug_resolution(quad.index, scaled); break;
    case 3u: pixel.rgb = mipstream_debug_distance(quad.assumed, -position.z); break;
    case 4u: pixel.rgb = mipstream_debug_uv_density(quad.assumed, position, uv); break;
    case 5u: pixel.rgb = mipstream_debug_texture_scale(quad.assumed, position, uv, scaled); break;
    default: pixel = texelFetch(sampler2D(image, filtering), ivec2(gl_FragCoord.xy), 0);
    }
}
