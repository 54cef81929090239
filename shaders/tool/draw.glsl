// What the tool's fragment shaders share: one draw's constants, and its material.
//
// No shader branches on these. Lavapipe would compile it again for every draw.

// The vertex shader's constants come first.
layout(push_constant) uniform Draw {
    layout(offset = 80) vec3 eye;
    float fog_density;
    vec3 forward;
    // 1 where new mips fade in, otherwise 0.
    float fades;
    // What the scheduler assumed for the first map: distance, the mesh's texel factor, and the UV scale.
    vec3 assumed;
} draw;

const uint BASE_COLOUR = 0u, NORMAL = 1u, METAL_ROUGHNESS = 2u, OCCLUSION = 3u, EMISSIVE = 4u, LIGHTMAP = 5u;

struct Map {
    vec3 u_row;
    // In the shader table. While a placeholder is bound, it is one that no texture has.
    uint index;
    vec3 v_row;
    float uv_set;
};

layout(std140, set = 0, binding = 0) uniform Material {
    vec4 base_colour;
    vec3 emissive;
    float alpha_cutoff;
    float metallic;
    float roughness;
    float normal_scale;
    Map maps[12];
} material;

vec2 mesh_uv(Map map, vec4 uvs) {
    return uvs.xy * (1.0 - map.uv_set) + uvs.zw * map.uv_set;
}

vec2 map_uv(Map map, vec4 uvs) {
    vec3 uv = vec3(mesh_uv(map, uvs), 1.0);
    return vec2(dot(map.u_row, uv), dot(map.v_row, uv));
}
