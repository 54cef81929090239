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
// 0 for none.
layout(constant_id = 2) const uint DEBUG_VIEW = 0u;
layout(constant_id = 3) const bool IS_UNLIT = false;
// Three bits for each map: the first six, and the others.
layout(constant_id = 4) const uint LOW_ROLES = 0u;
layout(constant_id = 5) const uint HIGH_ROLES = 0u;
// What the maps' files leave for the shader to do.
layout(constant_id = 6) const uint QUIRKS = 0u;
const uint BASE_IS_ENCODED = 1u, BASE_IS_PREMULTIPLIED = 2u, EMISSIVE_IS_ENCODED = 4u, NORMAL_IS_SIGNED = 8u;
const uint NORMAL_Y_IN_ALPHA = 16u, NORMAL_FLIPS_U = 32u, NORMAL_FLIPS_V = 64u;
#define HAS(quirk) ((QUIRKS & quirk) != 0u)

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

vec3 decode_srgb(vec3 colour) {
    return mix(pow((colour + 0.055) / 1.055, vec3(2.4)), colour / 12.92, lessThanEqual(colour, vec3(0.04045)));
}

// The tangent frame comes from derivatives, so meshes need no tangents.
vec3 bend_normal(vec4 texel, vec2 uv) {
    uv *= vec2(HAS(NORMAL_FLIPS_U) ? -1.0 : 1.0, HAS(NORMAL_FLIPS_V) ? -1.0 : 1.0);
    vec3 px = cross(dFdy(position), normal), py = cross(normal, dFdx(position));
    vec2 ux = dFdx(uv), uy = dFdy(uv);
    vec3 tangent = px * ux.x + py * uy.x, bitangent = px * ux.y + py * uy.y;
    float scale = sign(dot(px, dFdx(position))) * inversesqrt(max(max(dot(tangent, tangent), dot(bitangent, bitangent)), 1e-30));
    vec2 slope = HAS(NORMAL_Y_IN_ALPHA) ? texel.ra : texel.rg;
    slope = HAS(NORMAL_IS_SIGNED) ? slope : slope * 2.0 - 1.0;
    float up = sqrt(max(1.0 - dot(slope, slope), 0.01));
    return normalize((tangent * slope.x - bitangent * slope.y) * scale * material.normal_scale + normal * up);
}

void apply(int number, sampler2D image) {
    Map map = material.maps[number];
    uint role = (number < 6 ? LOW_ROLES : HIGH_ROLES) >> (number % 6 * 3) & 7u;
    vec2 uv = map_uv(map, uvs);
    vec4 texel = texture(image, uv, mipstream_fade_bias(map.index, image, uv) * draw.fades);
    if (RECORDS_FEEDBACK) {
        mipstream_record_level(map.index, mipstream_sampled_level(map.index, image, uv));
    }
    if (role == BASE_COLOUR) {
        vec3 colour = HAS(BASE_IS_ENCODED) ? decode_srgb(texel.rgb) : texel.rgb;
        base *= vec4(HAS(BASE_IS_PREMULTIPLIED) ? colour / max(texel.a, 1e-3) : colour, texel.a);
    } else if (role == NORMAL) {
        normal = mix(normal, bend_normal(texel, uv), bvec3(mipstream_is_resident(map.index)));
    } else if (role == METAL_ROUGHNESS) {
        metallic *= texel.b;
        roughness *= texel.g;
    } else if (role == OCCLUSION) {
        occlusion *= texel.r;
    } else if (role == EMISSIVE) {
        emissive *= HAS(EMISSIVE_IS_ENCODED) ? decode_srgb(texel.rgb) : texel.rgb;
    } else if (role == LIGHTMAP) {
        baked_light += texel.rgb * 2.0;
        is_baked = 1.0;
    } else {
        // The maps of material extensions all add to the surface's sheen.
        sheen += 0.02 * dot(texel, vec4(1.0));
    }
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
    vec2 unscaled = mesh_uv(map, uvs), uv = map_uv(map, uvs);
    vec3 colour;
    switch (DEBUG_VIEW) {
    case 1u: colour = mipstream_debug_status(map.index); break;
    case 2u: colour = mipstream_debug_resolution(map.index, mipstream_sampled_level(map.index, map_0, uv)); break;
    case 3u: colour = mipstream_debug_distance(draw.assumed.x, dot(position - draw.eye, draw.forward)); break;
    case 4u: colour = mipstream_debug_uv_density(draw.assumed.y, position, unscaled); break;
    default: colour = mipstream_debug_texture_scale(draw.assumed.z, position, unscaled, uv);
    }
    bool is_known = all(bvec2(mipstream_is_resident(map.index), DEBUG_VIEW < 3u || draw.assumed.y > 0.0));
    return mix(vec3(0.06), colour, bvec3(is_known));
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
    if (MAP_COUNT > 0) apply(0, map_0);
    if (MAP_COUNT > 1) apply(1, map_1);
    if (MAP_COUNT > 2) apply(2, map_2);
    if (MAP_COUNT > 3) apply(3, map_3);
    if (MAP_COUNT > 4) apply(4, map_4);
    if (MAP_COUNT > 5) apply(5, map_5);
    if (MAP_COUNT > 6) apply(6, map_6);
    if (MAP_COUNT > 7) apply(7, map_7);
    if (MAP_COUNT > 8) apply(8, map_8);
    if (MAP_COUNT > 9) apply(9, map_9);
    if (MAP_COUNT > 10) apply(10, map_10);
    if (MAP_COUNT > 11) apply(11, map_11);

    vec3 colour = mix(HAZE, lit(normalize(to_eye)), exp2(-length(to_eye) * draw.fog_density));
    colour = IS_UNLIT ? base.rgb : colour * 1.15 * inversesqrt(1.0 + 0.8 * colour * colour);
    if (DEBUG_VIEW > 0u) {
        // Some of the picture's brightness stays, so that shapes can be told apart.
        colour = debug_colour() * (0.25 + 0.75 * sqrt(min(dot(colour, vec3(0.3, 0.6, 0.1)), 1.0)));
    }
    pixel = vec4(colour, base.a);
}
