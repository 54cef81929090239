// One square that faces a camera at the origin, which looks along -Z.

layout(push_constant) uniform Quad {
    vec3 center;
    float size;
    // One over the tangents of half the field of view, across and up.
    vec2 lens;
    // How many times the mesh repeats its texture.
    float repeats;
    // TextureId::index().
    uint index;
    // For the tests' shader: a value that the scheduler assumed, and a UV scale of its own.
    float assumed;
    float shader_scale;
} quad;
