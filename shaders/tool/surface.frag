#version 450
#extension GL_GOOGLE_include_directive : require
#define MIPSTREAM_SET 1
#define MIPSTREAM_FEEDBACK
#include "../mipstream.glsl"
#include "../mipstream_debug.glsl"
#include "draw.glsl"

layout(early_fragment_tests) in;
layout(constant_id = 0) const int MAP_COUNT = 0;
layout(constant_id = 1) const bool RECORDS_FEEDBACK = false;
layout(constant_id = 2) const bool SHOWS_DEBUG_VIEW = false;
layout(constant_id = 3) const bool HAS_NORMAL_MAP = false;

// Separate bindings, because a device need not index an array of samplers.
layout(set = 0, binding = 1) uniform sampler2D map_0;
layout(set = 0, binding = 2) uniform sampler2D map_1;
layout(set = 0, binding = 3) uniform sampler2D map_2;
layout(set = 0, binding = 4) uniform sampler2D map_3;
layout(set = 0, binding = 5) uniform sampler2D map_4;
layout(set = 0, binding = 6) uniform sampler2D map_5;
layout(set = 0, binding = 7) uniform sampler2D map_6;
layout(set = 0, binding = 8) uniform sampler2D map_7;
layout(set = 0, binding = 9) uniform sampler2D map_8;
layout(set = 0, binding = 10) uniform sampler2D map_9;
layout(set = 0, binding = 11) uniform sampler2D map_10;
layout(set = 0, binding = 12) uniform sampler2D map_11;

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 vertex_normal;
layout(location = 2) in vec4 uvs;
layout(location = 3) in vec4 vertex_colour;
layout(location = 0) out vec4 pixel;

// The town's lightmaps are baked with the same sun.
const vec3 TO_SUN = vec3(-0.52, 0.62, 0.5875);
const vec3 SUN = vec3(1.55, 1.25, 0.9), SKY = vec3(0.42, 0.47, 0.6), BOUNCE = vec3(0.36, 0.29, 0.24);
const vec3 HAZE = vec3(0.86, 0.74, 0.62);

vec4 base;
vec3 normal, emissive, baked_light;
float metallic, roughness, occlusion, sheen, is_baked;

// The tangent frame comes from derivatives, so meshes need no tangents.
vec3 bend_normal(vec3 texel, vec2 uv) {
    vec3 px = cross(dFdy(position), normal), py = cross(normal, dFdx(position));
    vec2 ux = dFdx(uv), uy = dFdy(uv);
    vec3 tangent = px * ux.x + py * uy.x, bitangent = px * ux.y + py * uy.y;
    float scale = sign(dot(px, dFdx(position))) * inversesqrt(max(max(dot(tangent, tangent), dot(bitangent, bitangent)), 1e-30));
    vec2 slope = texel.xy * 2.0 - 1.0;
    float up = sqrt(max(1.0 - dot(slope, slope), 0.01));
    return normalize((tangent * slope.x - bitangent * slope.y) * scale * material.normal_scale + normal * up);
}

void apply(Map map, sampler2D image) {
    vec2 uv = map_uv(map, uvs);
    bool is_streamed = map.index != ~0u;
    uint index = is_streamed ? map.index : 0u;
    float fade = mipstream_fade_bias(index, uv);
    vec4 texel = texture(image, uv, is_streamed && (draw.flags & FADES) != 0u ? fade : 0.0);
    if (RECORDS_FEEDBACK && is_streamed) {
        mipstream_record(index, uv, 0.0);
    }
    if (HAS_NORMAL_MAP) {
        vec3 bent = bend_normal(texel.rgb, uv);
        normal = map.role == NORMAL && is_streamed ? bent : normal;
    }
    base *= map.role == BASE_COLOUR ? texel : vec4(1.0);
    metallic *= map.role == METAL_ROUGHNESS ? texel.b : 1.0;
    roughness *= map.role == METAL_ROUGHNESS ? texel.g : 1.0;
    occlusion *= map.role == OCCLUSION ? texel.r : 1.0;
    emissive *= map.role == EMISSIVE ? texel.rgb : vec3(1.0);
    baked_light += map.role == LIGHTMAP ? texel.rgb * 2.0 : vec3(0.0);
    is_baked += map.role == LIGHTMAP ? 1.0 : 0.0;
    // The maps of material extensions all add to the surface's sheen.
    sheen += map.role > LIGHTMAP ? 0.02 * dot(texel, vec4(1.0)) : 0.0;
}

vec3 lit(vec3 to_eye) {
    float facing = max(dot(normal, TO_SUN), 0.0);
    vec3 light = is_baked > 0.0 ? baked_light : (mix(BOUNCE, SKY, normal.y * 0.5 + 0.5) * occlusion + SUN * facing);
    float width = max(roughness * roughness, 0.08);
    float halfway = max(dot(normal, normalize(to_eye + TO_SUN)), 0.0);
    float spread = halfway * halfway * (width * width - 1.0) + 1.0;
    vec3 reflected = SUN * facing * min(0.25 * width * width / (spread * spread), 3.0)
        + mix(BOUNCE, SKY * 2.0, reflect(-to_eye, normal).y * 0.5 + 0.5) * occlusion;
    return base.rgb * (1.0 - metallic) * light + mix(vec3(sheen), base.rgb, metallic) * reflected + emissive;
}

vec3 debug_colour() {
    Map map = material.maps[0];
    vec2 mesh_uv = map.uv_set == 0u ? uvs.xy : uvs.zw, uv = map_uv(map, uvs);
    if (MAP_COUNT == 0 || map.index == ~0u || (draw.debug_view > 1u && draw.assumed.y == 0.0)) {
        return vec3(0.06);
    }
    switch (draw.debug_view) {
        case 0u: return mipstream_debug_status(map.index);
        case 1u: return mipstream_debug_resolution(map.index, uv);
        case 2u: return mipstream_debug_distance(draw.assumed.x, dot(position - draw.eye, draw.forward));
        case 3u: return mipstream_debug_uv_density(draw.assumed.y, position, mesh_uv);
        default: return mipstream_debug_texture_scale(draw.assumed.z, position, mesh_uv, uv);
    }
}

void main() {
    vec3 to_eye = draw.eye - position;
    vec3 flat_normal = cross(dFdy(position), dFdx(position));
    normal = normalize(dot(vertex_normal, vertex_normal) > 0.0 ? vertex_normal : flat_normal);
    normal = dot(normal, flat_normal) * dot(flat_normal, to_eye) < 0.0 ? -normal : normal;
    base = material.base_colour * vertex_colour;
    emissive = material.emissive;
    metallic = material.metallic;
    roughness = material.roughness;
    baked_light = vec3(0.0);
    occlusion = 1.0;
    sheen = 0.02;
    is_baked = 0.0;
    if (MAP_COUNT > 0) apply(material.maps[0], map_0);
    if (MAP_COUNT > 1) apply(material.maps[1], map_1);
    if (MAP_COUNT > 2) apply(material.maps[2], map_2);
    if (MAP_COUNT > 3) apply(material.maps[3], map_3);
    if (MAP_COUNT > 4) apply(material.maps[4], map_4);
    if (MAP_COUNT > 5) apply(material.maps[5], map_5);
    if (MAP_COUNT > 6) apply(material.maps[6], map_6);
    if (MAP_COUNT > 7) apply(material.maps[7], map_7);
    if (MAP_COUNT > 8) apply(material.maps[8], map_8);
    if (MAP_COUNT > 9) apply(material.maps[9], map_9);
    if (MAP_COUNT > 10) apply(material.maps[10], map_10);
    if (MAP_COUNT > 11) apply(material.maps[11], map_11);

    vec3 colour = mix(HAZE, lit(normalize(to_eye)), exp2(-length(to_eye) * draw.fog_density));
    colour = (draw.flags & UNLIT) != 0u ? base.rgb : colour * 1.15 * inversesqrt(1.0 + 0.8 * colour * colour);
    if (SHOWS_DEBUG_VIEW) {
        // Some of the picture's brightness stays, so that shapes can be told apart.
        colour = debug_colour() * (0.25 + 0.75 * sqrt(min(dot(colour, vec3(0.3, 0.6, 0.1)), 1.0)));
    }
    pixel = vec4(colour, base.a);
}
