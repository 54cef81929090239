// Reads a mipstream::ShaderTable: bindless views, fade-in and GPU feedback. For fragment shaders.
//
// Before including it, define
//   MIPSTREAM_SET       the index of the table's descriptor set (0 if not defined);
//   MIPSTREAM_BINDLESS  if the table is bindless, and enable GL_EXT_nonuniform_qualifier;
//   MIPSTREAM_FEEDBACK  to get mipstream_record, which needs fragmentStoresAndAtomics.
// `index` is always TextureId::index(), and under the table's capacity.
#ifndef MIPSTREAM_GLSL
#define MIPSTREAM_GLSL

#ifndef MIPSTREAM_SET
#define MIPSTREAM_SET 0
#endif

struct MipstreamTexture {
    // The size of level 0, resident or not. Zero while the texture has no view.
    vec2 size;
    // The texture's level that is the view's level 0.
    float resident_level;
    // The finest level to sample. It glides down to resident_level while new mips fade in.
    float min_level;
    // For mipstream_debug.glsl, if the table has debug data.
    uint status;
    float required_level;
};

layout(std430, set = MIPSTREAM_SET, binding = 0) readonly buffer MipstreamTextures {
    MipstreamTexture mipstream_textures[];
};

bool mipstream_is_resident(uint index) {
    return mipstream_textures[index].size.x > 0.0;
}

// The level that trilinear filtering wants here, in the whole texture. It can be finer than any resident level.
float mipstream_level(uint index, vec2 uv) {
    // The pixel beside this one may have another index, so the size stays out of the derivatives.
    vec2 size = mipstream_textures[index].size;
    vec2 dx = dFdx(uv) * size, dy = dFdy(uv) * size;
    return 0.5 * log2(max(max(dot(dx, dx), dot(dy, dy)), 1e-12));
}

// The bias to give texture(), so that new mips blend in instead of popping.
float mipstream_fade_bias(uint index, vec2 uv) {
    float level = mipstream_level(index, uv);
    float min_level = mipstream_textures[index].min_level;
    return min_level > mipstream_textures[index].resident_level ? max(min_level - level, 0.0) : 0.0;
}

#ifdef MIPSTREAM_FEEDBACK
layout(std430, set = MIPSTREAM_SET, binding = 1) buffer MipstreamFeedback {
    uint mipstream_feedback[];
};

// Records the level that this pixel wants. `bias` is your sampler's; with anisotropic filtering, give
// -log2(maxAnisotropy) at most. Use layout(early_fragment_tests), so that hidden pixels do not count.
void mipstream_record(uint index, vec2 uv, float bias) {
    // GPUs round the footprint, so a level this near counts as touched.
    uint level = uint(clamp(mipstream_level(index, uv) + bias - 0.05, 0.0, 15.0));
    // Reading first spares nearly every pixel the atomic.
    if (mipstream_is_resident(index) && level < mipstream_feedback[index]) {
        atomicMin(mipstream_feedback[index], level);
    }
}
#endif

#ifdef MIPSTREAM_BINDLESS
// For other kinds of texture, declare this binding again as textureCube, texture2DArray and so on.
layout(set = MIPSTREAM_SET, binding = 2) uniform texture2D mipstream_views[];

// Samples with fade-in, and gives `missing` while the texture has no view. The texture must be plain 2D, in a format
// that reads as float and that `filtering` can filter; its TextureView::shape tells.
vec4 mipstream_sample(uint index, sampler filtering, vec2 uv, vec4 missing) {
    float scale = exp2(mipstream_fade_bias(index, uv));
    vec2 dx = dFdx(uv) * scale, dy = dFdy(uv) * scale;
    if (!mipstream_is_resident(index)) {
        return missing;
    }
    return textureGrad(nonuniformEXT(sampler2D(mipstream_views[index], filtering)), uv, dx, dy);
}
#endif

#endif
