// What the tool's shaders share: one draw's constants, and its material.

layout(push_constant) uniform Draw {
    mat4 view_projection;
    vec3 eye;
    uint debug_view;
    vec3 forward;
    uint flags;
    vec3 offset;
    float fog_density;
    // What the scheduler assumed for the first map: distance, the mesh's texel factor, and the UV scale.
    vec3 assumed;
} draw;

const uint FADES = 1u, UNLIT = 2u;
const uint BASE_COLOUR = 0u, NORMAL = 1u, METAL_ROUGHNESS = 2u, OCCLUSION = 3u, EMISSIVE = 4u, LIGHTMAP = 5u;

struct Map {
    vec3 u_row;
    uint role;
    vec3 v_row;
    uint uv_set;
    // In the shader table; ~0 while a placeholder is bound.
    uint index;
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

vec2 map_uv(Map map, vec4 uvs) {
    vec3 uv = vec3(map.uv_set == 0u ? uvs.xy : uvs.zw, 1.0);
    return vec2(dot(map.u_row, uv), dot(map.v_row, uv));
}
