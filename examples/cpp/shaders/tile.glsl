// PushConstants in renderer.cpp.
layout(push_constant) uniform Tile {
    // In clip space.
    vec2 centre;
    vec2 half_size;
    uint index;
    // 1 to blend new mips in, or 0 to show them at once.
    float fade;
} tile;
