// Reads a mipstream::ShaderTable: bindless views, fade-in and GPU feedback. For pixel shaders that are compiled to
// SPIR-V, in HLSL or in Slang. It is mipstream.glsl, function for function.
//
// Before including it, define
//   MIPSTREAM_SET       the index of the table's descriptor set (0 if not defined);
//   MIPSTREAM_BINDLESS  if the table is bindless;
//   MIPSTREAM_FLAT_INDEX
//                       if a bindless `index` is always the same for a whole triangle, which spares each sample a query;
//   MIPSTREAM_FEEDBACK  to record feedback, which needs fragmentStoresAndAtomics;
//   MIPSTREAM_MAX_ANISOTROPY and MIPSTREAM_LOD_BIAS
//                       your sampler's, as any float expression, for where a level is estimated (1 and 0 if not defined).
// `index` is always TextureId::index(), and under the table's capacity.
// A function that takes `uv` takes its derivatives: call it in uniform control flow, and before any discard.
#ifndef MIPSTREAM_HLSL
#define MIPSTREAM_HLSL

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
    float2 size;
    // The texture's level that is the view's level 0.
    float resident_level;
    // The finest level to sample. It glides down to resident_level while new mips fade in.
    float min_level;
    // For debug views, if the table has debug data.
    uint status;
    float required_level;
};

[[vk::binding(0, MIPSTREAM_SET)]] StructuredBuffer<MipstreamTexture> mipstream_textures;

bool mipstream_is_resident(uint index) {
    return mipstream_textures[index].size.x > 0.0;
}

bool mipstream_is_fading(uint index) {
    return mipstream_textures[index].min_level > mipstream_textures[index].resident_level;
}

// Names that start with mipstream_detail may change.

// The pixel beside this one may have another index, so the size stays out of the derivatives.
float mipstream_detail_estimate(uint index, float2 uv_dx, float2 uv_dy) {
    float2 dx = uv_dx * mipstream_textures[index].size, dy = uv_dy * mipstream_textures[index].size;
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

// A view lacks the finer mips, and a query may clamp below its first. So the sampler is asked about UVs at which the
// view has the footprint of a texture of 16,384 texels, and its answer is then scaled to the real one. The UVs owe
// nothing to the table, which older lavapipe reads as zero in the pixels just outside a triangle.
float2 mipstream_detail_query_uv(float2 uv, uint2 view_size) {
    return uv * (16384.0 / float(max(view_size.x, view_size.y)));
}

float mipstream_detail_queried_level(uint index, float answer) {
    float2 size = mipstream_textures[index].size;
    return answer + log2(max(max(size.x, size.y), 1.0) / 16384.0);
}

// An estimate of the level that this pixel wants, in the whole texture. It can be finer than any resident level.
float mipstream_level(uint index, float2 uv) {
    return mipstream_detail_estimate(index, ddx(uv), ddy(uv));
}

// The bias to give SampleBias, so that new mips blend in instead of popping, by the estimated level.
float mipstream_fade_bias(uint index, float2 uv) {
    float2 dx = ddx(uv), dy = ddy(uv);
    if (!mipstream_is_fading(index)) {
        return 0.0;
    }
    return mipstream_detail_bias(index, mipstream_detail_estimate(index, dx, dy));
}

// The level that the sampler would take if every mip were resident, with its own anisotropy and bias.
// Like the image, `index` must be the same for a whole triangle.
float mipstream_sampled_level(uint index, Texture2D image, SamplerState filtering, float2 uv) {
    uint width, height;
    image.GetDimensions(width, height);
    float2 query_uv = mipstream_detail_query_uv(uv, uint2(width, height));
    return mipstream_detail_queried_level(index, image.CalculateLevelOfDetailUnclamped(filtering, query_uv));
}

// The bias for fade-in, by the sampler's own level. `index` must be the same for a whole triangle.
float mipstream_fade_bias(uint index, Texture2D image, SamplerState filtering, float2 uv) {
    if (!mipstream_is_fading(index)) {
        return 0.0;
    }
    float in_view = image.CalculateLevelOfDetailUnclamped(filtering, uv);
    return mipstream_detail_bias(index, mipstream_textures[index].resident_level + in_view);
}

#ifdef MIPSTREAM_FEEDBACK
// Each texture's finest level, and then eight words for each: how many of the counted pixels want each level.
[[vk::binding(1, MIPSTREAM_SET)]] RWStructuredBuffer<uint> mipstream_feedback;

// Records that this pixel wants `level`. It takes no derivatives, so it may follow a discard.
// A shader that stores is run for hidden pixels too, unless it has [earlydepthstencil].
void mipstream_record_level(uint index, float level) {
    // GPUs round the footprint, so a level this near counts as touched.
    uint touched = uint(clamp(level - 0.05, 0.0, 15.0));
    // Reading first spares nearly every pixel the atomic.
    if (mipstream_is_resident(index) && touched < mipstream_feedback[index]) {
        InterlockedMin(mipstream_feedback[index], touched);
    }
}

// The same, and how much of the screen wants it, which decides what stays when memory is short. `position` is
// SV_Position. Give it in every shader that records, or in none.
void mipstream_record_level(uint index, float level, float2 position) {
    mipstream_record_level(index, level);
    // One pixel in 64 is counted, on a slanted lattice that meets thin upright and level things too.
    uint2 pixel = uint2(position);
    if (mipstream_is_resident(index) && (pixel.x + 19u * pixel.y) % 64u == 0u) {
        uint words, stride;
        mipstream_feedback.GetDimensions(words, stride);
        InterlockedAdd(mipstream_feedback[words / 9u + 8u * index + min(uint(clamp(level - 0.05, 0.0, 7.0)), 7u)], 1u);
    }
}

// Records the estimated level. `bias` is any that MIPSTREAM_LOD_BIAS does not hold.
void mipstream_record(uint index, float2 uv, float bias) {
    mipstream_record_level(index, mipstream_level(index, uv) + bias);
}
#endif

#ifdef MIPSTREAM_BINDLESS
// For other kinds of texture, declare this binding again as TextureCube, Texture2DArray and so on.
[[vk::binding(2, MIPSTREAM_SET)]] Texture2D mipstream_views[];

// A variable or a parameter could lose the mark that the index is not uniform. The mask changes no index: it keeps
// Slang from marking reads of the table too, which would need shaderStorageBufferArrayNonUniformIndexing.
#define MIPSTREAM_DETAIL_VIEW mipstream_views[NonUniformResourceIndex(index & 0x7FFFFFFFu)]

// Vulkan defines a sampler's own derivatives only where a whole triangle takes the same branch. So unless the index is
// flat, the sampler is asked before any branch on it, and its answer is dropped where it does not hold. The table has a
// view at every index for that.

// Always true, so a branch on it is uniform. Mesa 26.2's lavapipe can crash on a non-uniform index outside any branch.
bool mipstream_detail_has_entries() {
#ifdef MIPSTREAM_FLAT_INDEX
    return true;
#else
    uint count, stride;
    mipstream_textures.GetDimensions(count, stride);
    return count > 0;
#endif
}

// Whether all four pixels of this quad have one index. Otherwise the sampler's level may be undefined.
bool mipstream_detail_quad_agrees(uint index) {
#ifdef MIPSTREAM_FLAT_INDEX
    return true;
#else
    float across = abs(ddx_fine(float(index)));
    return across + abs(ddy_fine(across)) + abs(ddy_fine(float(index))) == 0.0;
#endif
}

// The level that `filtering` would take. Where `index` changes within a quad, it is the estimate.
float mipstream_sampled_level(uint index, SamplerState filtering, float2 uv) {
    float estimate = mipstream_level(index, uv);
    bool agrees = mipstream_detail_quad_agrees(index);
    uint2 halved = uint2(mipstream_textures[index].size) >> uint(mipstream_textures[index].resident_level);
    float2 query_uv = mipstream_detail_query_uv(uv, max(halved, uint2(1, 1)));
    float answer = 0.0;
    if (mipstream_detail_has_entries()) {
        answer = MIPSTREAM_DETAIL_VIEW.CalculateLevelOfDetailUnclamped(filtering, query_uv);
    }
    return agrees && mipstream_is_resident(index) ? mipstream_detail_queried_level(index, answer) : estimate;
}

// Samples with fade-in, and gives `missing` while the texture has no view. The texture must be plain 2D, in a format
// that reads as float and that `filtering` can filter; its TextureView::shape tells.
float4 mipstream_sample(uint index, SamplerState filtering, float2 uv, float4 missing) {
    float2 dx = ddx(uv), dy = ddy(uv);
#ifdef MIPSTREAM_FLAT_INDEX
    if (!mipstream_is_fading(index)) {
        float4 plain = MIPSTREAM_DETAIL_VIEW.Sample(filtering, uv);
        return mipstream_is_resident(index) ? plain : missing;
    }
#endif
    bool agrees = mipstream_detail_quad_agrees(index);
    if (mipstream_detail_has_entries()) {
        float level = mipstream_textures[index].resident_level + MIPSTREAM_DETAIL_VIEW.CalculateLevelOfDetailUnclamped(filtering, uv);
        float fade = mipstream_is_fading(index) ? mipstream_detail_bias(index, level) : 0.0;
        float4 texel = MIPSTREAM_DETAIL_VIEW.SampleBias(filtering, uv, fade);
        if (agrees && mipstream_is_resident(index)) {
            return texel;
        }
    }
    if (!mipstream_is_resident(index)) {
        return missing;
    }
    float bias = mipstream_is_fading(index) ? mipstream_detail_bias(index, mipstream_detail_estimate(index, dx, dy)) : 0.0;
    return MIPSTREAM_DETAIL_VIEW.SampleGrad(filtering, uv, dx * exp2(bias), dy * exp2(bias));
}

#undef MIPSTREAM_DETAIL_VIEW
#endif

#endif
