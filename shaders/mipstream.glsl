// Reads a mipstream::ShaderTable: bindless views, fade-in and GPU feedback. For fragment shaders.
//
// Before including it, define
//   MIPSTREAM_SET       the index of the table's descriptor set (0 if not defined);
//   MIPSTREAM_BINDLESS  if the table is bindless, and enable GL_EXT_nonuniform_qualifier;
//   MIPSTREAM_FLAT_INDEX
//                       if a bindless `index` is always the same for a whole triangle, which spares each sample a query;
//   MIPSTREAM_FEEDBACK  to record feedback, which needs fragmentStoresAndAtomics;
//   MIPSTREAM_MAX_ANISOTROPY and MIPSTREAM_LOD_BIAS
//                       your sampler's, as any float expression, for where a level is estimated (1 and 0 if not defined).
// `index` is always TextureId::index(), and under the table's capacity.
// A function that takes `uv` takes its derivatives: call it in uniform control flow, and before any discard.
// Those that ask a sampler for its level need #version 450.
#ifndef MIPSTREAM_GLSL
#define MIPSTREAM_GLSL

#ifndef MIPSTREAM_SET
#define MIPSTREAM_SET 0
#endif
#ifndef MIPSTREAM_MAX_ANISOTROPY
#define MIPSTREAM_MAX_ANISOTROPY 1.0
#endif
#ifndef MIPSTREAM_LOD_BIAS
#define MIPSTREAM_LOD_BIAS 0.0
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

bool mipstream_is_fading(uint index) {
    return mipstream_textures[index].min_level > mipstream_textures[index].resident_level;
}

// Names that start with mipstream_detail may change.

// The pixel beside this one may have another index, so the size stays out of the derivatives.
float mipstream_detail_estimate(uint index, vec2 uv_dx, vec2 uv_dy) {
    vec2 dx = uv_dx * mipstream_textures[index].size, dy = uv_dy * mipstream_textures[index].size;
    float length_squared = max(max(dot(dx, dx), dot(dy, dy)), 1e-12);
    float area = dx.x * dy.y - dx.y * dy.x, most = float(MIPSTREAM_MAX_ANISOTROPY);
    // The footprint's width picks the level, until it is too long for the sampler's taps to cover.
    float width_squared = most > 1.0 ? max(area * area / length_squared, length_squared / (most * most)) : length_squared;
    return 0.5 * log2(width_squared) + float(MIPSTREAM_LOD_BIAS);
}

// Where UVs do not vary, a sampler's level can be minus infinity.
float mipstream_detail_bias(uint index, float level) {
    return clamp(mipstream_textures[index].min_level - level, 0.0, 32.0);
}

// An estimate of the level that this pixel wants, in the whole texture. It can be finer than any resident level.
float mipstream_level(uint index, vec2 uv) {
    return mipstream_detail_estimate(index, dFdx(uv), dFdy(uv));
}

// The bias to give texture(), so that new mips blend in instead of popping, by the estimated level.
float mipstream_fade_bias(uint index, vec2 uv) {
    vec2 dx = dFdx(uv), dy = dFdy(uv);
    return mipstream_is_fading(index) ? mipstream_detail_bias(index, mipstream_detail_estimate(index, dx, dy)) : 0.0;
}

#if __VERSION__ >= 450
// A view lacks the finer mips, and a query may clamp below its first. So the sampler is asked about UVs at which the
// view has the footprint of a texture of 16,384 texels, and its answer is then scaled to the real one. The UVs owe
// nothing to the table, which older lavapipe reads as zero in the pixels just outside a triangle.
vec2 mipstream_detail_query_uv(vec2 uv, ivec2 view_size) {
    return uv * (16384.0 / float(max(view_size.x, view_size.y)));
}

float mipstream_detail_queried_level(uint index, float answer) {
    vec2 size = mipstream_textures[index].size;
    return answer + log2(max(max(size.x, size.y), 1.0) / 16384.0);
}

// The level that the sampler would take if every mip were resident, with its own anisotropy and bias.
// Like the image, `index` must be the same for a whole triangle.
float mipstream_sampled_level(uint index, sampler2D image, vec2 uv) {
    vec2 query_uv = mipstream_detail_query_uv(uv, textureSize(image, 0));
    return mipstream_detail_queried_level(index, textureQueryLod(image, query_uv).y);
}

float mipstream_sampled_level(uint index, texture2D image, sampler filtering, vec2 uv) {
    vec2 query_uv = mipstream_detail_query_uv(uv, textureSize(sampler2D(image, filtering), 0));
    return mipstream_detail_queried_level(index, textureQueryLod(sampler2D(image, filtering), query_uv).y);
}

// The bias for fade-in, by the sampler's own level. `index` must be the same for a whole triangle.
float mipstream_fade_bias(uint index, sampler2D image, vec2 uv) {
    if (!mipstream_is_fading(index)) {
        return 0.0;
    }
    return mipstream_detail_bias(index, mipstream_textures[index].resident_level + textureQueryLod(image, uv).y);
}

float mipstream_fade_bias(uint index, texture2D image, sampler filtering, vec2 uv) {
    if (!mipstream_is_fading(index)) {
        return 0.0;
    }
    float in_view = textureQueryLod(sampler2D(image, filtering), uv).y;
    return mipstream_detail_bias(index, mipstream_textures[index].resident_level + in_view);
}
#endif

#ifdef MIPSTREAM_FEEDBACK
layout(std430, set = MIPSTREAM_SET, binding = 1) buffer MipstreamFeedback {
    // Each texture's finest level, and then eight words for each: how many of the counted pixels want each level.
    uint mipstream_feedback[];
};

// Records that this pixel wants `level`. It takes no derivatives, so it may follow a discard.
// A shader that stores is run for hidden pixels too, unless it has layout(early_fragment_tests).
void mipstream_record_level(uint index, float level) {
    // GPUs round the footprint, so a level this near counts as touched.
    uint touched = uint(clamp(level - 0.05, 0.0, 15.0));
    // Reading first spares nearly every pixel the atomic.
    if (mipstream_is_resident(index) && touched < mipstream_feedback[index]) {
        atomicMin(mipstream_feedback[index], touched);
    }
    // One pixel in 64 is counted, on a slanted lattice that meets thin upright and level things too.
    uvec2 pixel = uvec2(gl_FragCoord.xy);
    if (mipstream_is_resident(index) && (pixel.x + 19u * pixel.y) % 64u == 0u) {
        atomicAdd(mipstream_feedback[uint(mipstream_feedback.length()) / 9u + 8u * index + min(touched, 7u)], 1u);
    }
}

// Records the estimated level. `bias` is any that MIPSTREAM_LOD_BIAS does not hold.
void mipstream_record(uint index, vec2 uv, float bias) {
    mipstream_record_level(index, mipstream_level(index, uv) + bias);
}
#endif

#ifdef MIPSTREAM_BINDLESS
// For other kinds of texture, declare this binding again as textureCube, texture2DArray and so on.
layout(set = MIPSTREAM_SET, binding = 2) uniform texture2D mipstream_views[];

// A combined sampler cannot be kept in a variable or passed on. Vulkan demands the outer mark, and the inner one declares
// the capability.
#define MIPSTREAM_DETAIL_VIEW nonuniformEXT(sampler2D(mipstream_views[nonuniformEXT(index)], filtering))

#if __VERSION__ >= 450
// Vulkan defines a sampler's own derivatives only where a whole triangle takes the same branch. So unless the index is
// flat, the sampler is asked before any branch on it, and its answer is dropped where it does not hold. The table has a
// view at every index for that.

// Always true, so a branch on it is uniform. Mesa 26.2's lavapipe can crash on a non-uniform index outside any branch.
bool mipstream_detail_has_entries() {
#ifdef MIPSTREAM_FLAT_INDEX
    return true;
#else
    return mipstream_textures.length() > 0;
#endif
}

// Whether all four pixels of this quad have one index. Otherwise the sampler's level may be undefined.
bool mipstream_detail_quad_agrees(uint index) {
#ifdef MIPSTREAM_FLAT_INDEX
    return true;
#else
    float across = abs(dFdxFine(float(index)));
    return across + abs(dFdyFine(across)) + abs(dFdyFine(float(index))) == 0.0;
#endif
}

// The level that `filtering` would take. Where `index` changes within a quad, it is the estimate.
float mipstream_sampled_level(uint index, sampler filtering, vec2 uv) {
    float estimate = mipstream_level(index, uv);
    bool agrees = mipstream_detail_quad_agrees(index);
    ivec2 view_size = max(ivec2(mipstream_textures[index].size) >> int(mipstream_textures[index].resident_level), 1);
    vec2 query_uv = mipstream_detail_query_uv(uv, view_size);
    float answer = 0.0;
    if (mipstream_detail_has_entries()) {
        answer = textureQueryLod(MIPSTREAM_DETAIL_VIEW, query_uv).y;
    }
    return agrees && mipstream_is_resident(index) ? mipstream_detail_queried_level(index, answer) : estimate;
}
#endif

// Samples with fade-in, and gives `missing` while the texture has no view. The texture must be plain 2D, in a format
// that reads as float and that `filtering` can filter; its TextureView::shape tells.
vec4 mipstream_sample(uint index, sampler filtering, vec2 uv, vec4 missing) {
    vec2 dx = dFdx(uv), dy = dFdy(uv);
#if __VERSION__ >= 450
#ifdef MIPSTREAM_FLAT_INDEX
    if (!mipstream_is_fading(index)) {
        vec4 plain = texture(MIPSTREAM_DETAIL_VIEW, uv);
        return mipstream_is_resident(index) ? plain : missing;
    }
#endif
    bool agrees = mipstream_detail_quad_agrees(index);
    if (mipstream_detail_has_entries()) {
        float level = mipstream_textures[index].resident_level + textureQueryLod(MIPSTREAM_DETAIL_VIEW, uv).y;
        float fade = mipstream_is_fading(index) ? mipstream_detail_bias(index, level) : 0.0;
        vec4 texel = texture(MIPSTREAM_DETAIL_VIEW, uv, fade);
        if (agrees && mipstream_is_resident(index)) {
            return texel;
        }
    }
#endif
    if (!mipstream_is_resident(index)) {
        return missing;
    }
    float bias = mipstream_is_fading(index) ? mipstream_detail_bias(index, mipstream_detail_estimate(index, dx, dy)) : 0.0;
    return textureGrad(MIPSTREAM_DETAIL_VIEW, uv, dx * exp2(bias), dy * exp2(bias));
}

#undef MIPSTREAM_DETAIL_VIEW
#endif

#endif
