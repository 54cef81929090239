// The depth pass. It cuts out alpha-masked materials, whose first map is their base colour.
#version 450
#extension GL_GOOGLE_include_directive : require
#include "draw.glsl"

layout(constant_id = 0) const bool IS_MASKED = false;
layout(set = 0, binding = 1) uniform sampler2D base_colour;

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec4 uvs;
layout(location = 3) in vec4 colour;

void main() {
    if (IS_MASKED) {
        float alpha = texture(base_colour, map_uv(material.maps[0], uvs)).a;
        if (alpha * colour.a * material.base_colour.a < material.alpha_cutoff) {
            discard;
        }
    }
}
