#version 450
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_nonuniform_qualifier : require
#define MIPSTREAM_SET 1
#define MIPSTREAM_BINDLESS
#define MIPSTREAM_FEEDBACK
// Compile with -I and the crate's shaders/ folder. `mipstream::GLSL` has the same text.
#include "mipstream.glsl"
#include "quad.glsl"

layout(early_fragment_tests) in;
layout(set = 0, binding = 0) uniform sampler filtering;

layout(location = 0) in vec3 position;
layout(location = 1) in vec2 uv;
layout(location = 0) out vec4 pixel;

void main() {
    mipstream_record_level(quad.index, mipstream_sampled_level(quad.index, filtering, uv));
    pixel = mipstream_sample(quad.index, filtering, uv, vec4(0.0));
}
