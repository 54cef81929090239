// The twin of floor.frag. HLSL has no combined samplers, so method 1 is method 0.

[[vk::constant_id(0)]] const uint METHOD = 0;
[[vk::constant_id(1)]] const float ANISOTROPY = 1.0;
[[vk::constant_id(2)]] const float BIAS = 0.0;

#define MIPSTREAM_SET 1
#define MIPSTREAM_FEEDBACK
#define MIPSTREAM_MAX_ANISOTROPY (METHOD >= 2 ? ANISOTROPY : 1.0)
#define MIPSTREAM_LOD_BIAS (METHOD >= 2 ? BIAS : 0.0)
#include "../mipstream.hlsl"

[[vk::binding(0, 0)]] SamplerState filtering;
[[vk::binding(1, 0)]] Texture2D image;

struct Pixel {
    float4 position : SV_Position;
    [[vk::location(0)]] float2 uv : TEXCOORD0;
    [[vk::location(1)]] nointerpolation uint index : TEXCOORD1;
};

[earlydepthstencil]
float4 main(Pixel pixel) : SV_Target {
    uint index = pixel.index;
    float2 uv = pixel.uv;
    float faded, level;
#ifdef MIPSTREAM_BINDLESS
    index += uint(METHOD == 3 && uint(pixel.position.x) % 3 == 0 && uint(pixel.position.y) % 3 == 0);
    faded = mipstream_sample(index, filtering, uv, float4(1.0, 1.0, 1.0, 1.0)).r;
    level = mipstream_sampled_level(index, filtering, uv);
    mipstream_record_level(index, level, pixel.position.xy);
#else
    if (METHOD < 2) {
        faded = image.SampleBias(filtering, uv, mipstream_fade_bias(index, image, filtering, uv)).r;
        level = mipstream_sampled_level(index, image, filtering, uv);
        mipstream_record_level(index, level, pixel.position.xy);
    } else {
        faded = image.SampleBias(filtering, uv, mipstream_fade_bias(index, uv)).r;
        level = mipstream_level(index, uv);
        mipstream_record(index, uv, 0.0);
    }
#endif
    float2 sampled = float2(faded, image.Sample(filtering, uv).r) * (255.0 / 16.0);
    return float4(sampled, level, mipstream_level(index, uv));
}
