#version 450
#extension GL_EXT_samplerless_texture_functions : require

// Whether the window's format applies the sRGB curve itself.
layout(constant_id = 0) const bool IS_SRGB = false;
layout(set = 0, binding = 0) uniform texture2D picture;

// An sRGB colour, and the share of the picture that is added to it.
layout(location = 0) flat in vec4 paint;
layout(location = 0) out vec4 pixel;

vec3 encode(vec3 light) {
    return mix(1.055 * pow(light, vec3(1.0 / 2.4)) - 0.055, light * 12.92, lessThanEqual(light, vec3(0.0031308)));
}

vec3 decode(vec3 colour) {
    return mix(pow((colour + 0.055) / 1.055, vec3(2.4)), colour / 12.92, lessThanEqual(colour, vec3(0.04045)));
}

void main() {
    vec3 colour = paint.rgb + paint.a * encode(texelFetch(picture, ivec2(gl_FragCoord.xy), 0).rgb);
    pixel = vec4(IS_SRGB ? decode(colour) : colour, 1.0);
}
