// Debug views. Include mipstream.glsl first. Each function gives a linear colour; mipstream::DebugView has the legends.
#ifndef MIPSTREAM_DEBUG_GLSL
#define MIPSTREAM_DEBUG_GLSL

const vec3 MIPSTREAM_RED = vec3(1.0, 0.02, 0.02);
const vec3 MIPSTREAM_YELLOW = vec3(1.0, 0.7, 0.0);
const vec3 MIPSTREAM_WHITE = vec3(0.8);
const vec3 MIPSTREAM_GREEN = vec3(0.02, 0.7, 0.05);
const vec3 MIPSTREAM_CYAN = vec3(0.0, 0.6, 0.8);
const vec3 MIPSTREAM_BLUE = vec3(0.02, 0.1, 1.0);

// Red at two mips too few, white where it is right, blue at two mips too many.
vec3 mipstream_debug_scale(float spare_mips) {
    float amount = min(abs(spare_mips), 2.0);
    vec3 one = spare_mips < 0.0 ? MIPSTREAM_YELLOW : MIPSTREAM_CYAN;
    vec3 two = spare_mips < 0.0 ? MIPSTREAM_RED : MIPSTREAM_BLUE;
    return amount < 1.0 ? mix(MIPSTREAM_WHITE, one, amount) : mix(one, two, amount - 1.0);
}

// Needs a table with debug data.
vec3 mipstream_debug_status(uint index) {
    const vec3 colours[5] = {MIPSTREAM_BLUE, MIPSTREAM_WHITE, MIPSTREAM_GREEN, MIPSTREAM_YELLOW, MIPSTREAM_RED};
    return colours[min(mipstream_textures[index].status, 4u)];
}

// The resident level against the one that this pixel requires, as mipstream_sampled_level gives it.
vec3 mipstream_debug_resolution(uint index, float level) {
    return mipstream_debug_scale(floor(max(level, 0.0)) - mipstream_textures[index].resident_level);
}

// The same, by the estimated level.
vec3 mipstream_debug_resolution(uint index, vec2 uv) {
    return mipstream_debug_resolution(index, mipstream_level(index, uv));
}

// `assumed` is View::assumed_distance of the use's bounds, and `depth` is this pixel's view-space depth.
vec3 mipstream_debug_distance(float assumed, float depth) {
    return mipstream_debug_scale(log2(depth / max(assumed, 1e-6)));
}

// The world size of one UV unit at this pixel, as MeshMeasure defines it.
float mipstream_world_per_uv(vec3 position, vec2 uv) {
    vec3 px = dFdx(position), py = dFdy(position);
    vec2 ux = dFdx(uv), uy = dFdy(uv);
    vec3 along_u = py * ux.x - px * uy.x, along_v = py * ux.y - px * uy.y;
    return length(cross(px, py)) * inversesqrt(max(0.5 * (dot(along_u, along_u) + dot(along_v, along_v)), 1e-36));
}

// `assumed` is the mesh's texel factor before the material's scale, and `mesh_uv` the UVs before it too.
vec3 mipstream_debug_uv_density(float assumed, vec3 position, vec2 mesh_uv) {
    return mipstream_debug_scale(log2(assumed / mipstream_world_per_uv(position, mesh_uv)));
}

// `assumed` is the UV scale that the texel factor was made with, and `sampled_uv` what the shader really samples at.
vec3 mipstream_debug_texture_scale(float assumed, vec3 position, vec2 mesh_uv, vec2 sampled_uv) {
    float measured = mipstream_world_per_uv(position, mesh_uv) / mipstream_world_per_uv(position, sampled_uv);
    return mipstream_debug_scale(log2(measured / assumed));
}

#endif
