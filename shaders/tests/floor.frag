// Records feedback, and gives four levels of a texture whose texels hold their level: the one sampled with fade-in, the
// one sampled plainly, the one recorded, and the estimate. floor.hlsl is its twin. METHOD is `Method` in the tests.
#version 450
#extension GL_GOOGLE_include_directive : require
#ifdef MIPSTREAM_BINDLESS
#extension GL_EXT_nonuniform_qualifier : require
#endif

layout(constant_id = 0) const uint METHOD = 0u;
layout(constant_id = 1) const float ANISOTROPY = 1.0;
layout(constant_id = 2) const float BIAS = 0.0;

#define MIPSTREAM_SET 1
#define MIPSTREAM_FEEDBACK
// Only the methods that estimate are told of the sampler.
#define MIPSTREAM_MAX_ANISOTROPY (METHOD >= 2u ? ANISOTROPY : 1.0)
#define MIPSTREAM_LOD_BIAS (METHOD >= 2u ? BIAS : 0.0)
#include "../mipstream.glsl"

layout(early_fragment_tests) in;
layout(set = 0, binding = 0) uniform sampler filtering;
layout(set = 0, binding = 1) uniform texture2D image;
layout(set = 0, binding = 2) uniform sampler2D combined;

layout(location = 0) in vec2 uv;
layout(location = 1) flat in uint drawn_index;
layout(location = 0) out vec4 pixel;

void main() {
    uint index = drawn_index;
    float faded, level;
#ifdef MIPSTREAM_BINDLESS
    // Every third pixel of every third row, which puts the odd one at each corner of a quad.
    index += uint(METHOD == 3u && uvec2(gl_FragCoord.xy) % 3u == uvec2(0u));
    faded = mipstream_sample(index, filtering, uv, vec4(1.0)).r;
    level = mipstream_sampled_level(index, filtering, uv);
    mipstream_record_level(index, level);
#else
    if (METHOD == 0u) {
        faded = texture(sampler2D(image, filtering), uv, mipstream_fade_bias(index, image, filtering, uv)).r;
        level = mipstream_sampled_level(index, image, filtering, uv);
        mipstream_record_level(index, level);
    } else if (METHOD == 1u) {
        faded = texture(combined, uv, mipstream_fade_bias(index, combined, uv)).r;
        level = mipstream_sampled_level(index, combined, uv);
        mipstream_record_level(index, level);
    } else {
        faded = texture(sampler2D(image, filtering), uv, mipstream_fade_bias(index, uv)).r;
        level = mipstream_level(index, uv);
        mipstream_record(index, uv, 0.0);
    }
#endif
    vec2 sampled = vec2(faded, texture(sampler2D(image, filtering), uv).r) * (255.0 / 16.0);
    pixel = vec4(sampled, level, mipstream_level(index, uv));
}
