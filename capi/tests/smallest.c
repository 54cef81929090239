/* The least that shows a program to be linked to a working library. It is C99 and C++11. */
#include <mipstream.h>
#include <string.h>

typedef char handles_have_64_bits[sizeof(MipstreamTexture) == 8 ? 1 : -1];
typedef char enums_have_32_bits[sizeof(MipstreamResult) == 4 && sizeof(MipstreamLack) == 4 ? 1 : -1];

int main(void) {
    MipstreamStreamer streamer = VK_NULL_HANDLE;
    return !(mipstreamGetApiVersion() == MIPSTREAM_API_VERSION &&
             mipstreamSkipFrame(streamer) == MIPSTREAM_ERROR_INVALID_ARGUMENT &&
             strcmp(mipstreamGetLastError(), "the streamer handle is null") == 0);
}
