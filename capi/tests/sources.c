/* Files, memory, readers, layouts and decompressors. */
#include "rig.h"

#include <time.h>

/* Workers read `failure` and write `releases`, so both are touched only through GCC's atomics. */
typedef struct Archive {
    Bytes bytes;
    int failure;
    int releases;
} Archive;

#define SET(field, value) __atomic_store_n(&(field), value, __ATOMIC_SEQ_CST)
#define GET(field) __atomic_load_n(&(field), __ATOMIC_SEQ_CST)

static int64_t read_archive(void *user, uint64_t offset, void *buffer, size_t size) {
    Archive *archive = user;
    CHECK(offset + size <= archive->bytes.size && !GET(archive->releases));
    FAILS(mipstreamSkipFrame(VK_NULL_HANDLE), IN_CALLBACK, "callback");
    if (size > 5000) size = 5000;
    memcpy(buffer, archive->bytes.data + offset, size);
    const int failure = GET(archive->failure);
    return failure ? failure : (int64_t)size;
}

static void release_archive(void *user) {
    Archive *archive = user;
    free(archive->bytes.data);
    __atomic_add_fetch(&archive->releases, 1, __ATOMIC_SEQ_CST);
}

static MipstreamSource file_source(const char *path) {
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pPath = path;
    return source;
}

static MipstreamSource archive_source(Archive *archive, int is_read) {
    MipstreamSource source = file_source(NULL);
    source.pName = "archive";
    source.size = archive->bytes.size;
    source.pData = is_read ? NULL : archive->bytes.data;
    source.pfnRead = is_read ? read_archive : NULL;
    source.pfnRelease = release_archive;
    source.pUserData = archive;
    return source;
}

static MipstreamTexture add_forced(MipstreamStreamer s, MipstreamSource source) {
    MipstreamTexture texture;
    OK(mipstreamAddTexture(s, &source, NULL, &texture));
    OK(mipstreamForceTexture(s, texture, INFINITY));
    return texture;
}

void every_kind_of_source_loads(void) {
    const MipstreamStreamer s = new_streamer();
    Archive borrowed = {make_dds(256, 2), 0, 0}, read = {make_dds(256, 3), 0, 0};
    MipstreamSource sources[] = {file_source("caf\xC3\xA9.dds"), file_source("pack"), archive_source(&borrowed, 0),
                                 archive_source(&read, 1)};
    save(sources[0].pPath, 0, make_dds(256, 0));
    save("pack", 4096, make_dds(256, 1));
    sources[1].offset = 4096;
    MipstreamTexture textures[LENGTH(sources)];
    FAILS(mipstreamAddTexture(s, &sources[1], NULL, textures), INVALID_ARGUMENT, "size");
    sources[1].size = read.bytes.size;
    sources[3].pPath = "pack";
    FAILS(mipstreamAddTexture(s, &sources[3], NULL, textures), INVALID_ARGUMENT, "exactly one");
    sources[3].pPath = NULL;

    for (uint32_t i = 0; i < LENGTH(sources); i++) textures[i] = add_forced(s, sources[i]);
    settle(s, NULL);
    for (uint32_t i = 0; i < LENGTH(sources); i++) CHECK(read_texel(s, textures[i]) == texel_of(i, 0, 0));
    CHECK(!strcmp(report_of(s, textures[0]).pName, sources[0].pPath) &&
          !strcmp(report_of(s, textures[3]).pName, "archive"));
    CHECK(!GET(borrowed.releases) && !GET(read.releases));
    OK(mipstreamRemoveTexture(s, textures[2]));
    UNTIL(s, GET(borrowed.releases));
    FAILS(mipstreamReplaceSource(s, textures[2], &sources[3]), STALE_HANDLE, "stale");
    CHECK(!GET(read.releases));
    OK(mipstreamDestroyStreamer(s));
    CHECK(GET(borrowed.releases) == 1 && GET(read.releases) == 1);
}

/* Longer than the library waits for a read that it may leave behind. */
static int64_t read_slowly(void *user, uint64_t offset, void *buffer, size_t size) {
    int *calls_under_way = user;
    (void)offset;
    __atomic_add_fetch(calls_under_way, 1, __ATOMIC_SEQ_CST);
    nanosleep(&(struct timespec){2, 500000000}, NULL);
    memset(buffer, 0, size);
    __atomic_sub_fetch(calls_under_way, 1, __ATOMIC_SEQ_CST);
    return 1;
}

void a_reader_with_no_release_ends_with_its_streamer(void) {
    const MipstreamStreamer s = new_streamer();
    int calls_under_way = 0;
    MipstreamSource source = file_source(NULL);
    source.size = MIB;
    source.pfnRead = read_slowly;
    source.pUserData = &calls_under_way;
    add_forced(s, source);
    UNTIL(s, GET(calls_under_way));
    OK(mipstreamDestroyStreamer(s));
    CHECK(!GET(calls_under_way));
}

void failures_become_events(void) {
    const MipstreamStreamer s = new_streamer();
    MipstreamEvent event;
    CHECK(mipstreamPollEvent(s, &event, sizeof event) == MIPSTREAM_NOT_READY);
    Archive archives[] = {{make_dds(64, 1), -5, 0}, {make_dds(64, 1), 1 << 30, 0}};
    for (uint32_t i = 0; i < LENGTH(archives); i++) {
        const MipstreamTexture texture = add_forced(s, archive_source(&archives[i], 1));
        do event = await_event(s, MIPSTREAM_EVENT_TYPE_FAILED);
        while (event.texture != texture);
        CHECK(event.seconds > 0 && strstr(event.pMessage, "archive: cannot be read: pfnRead gave"));
        SET(archives[i].failure, 0);
        UNTIL(s, view_of(s, texture).residentMip == 0);
    }
    OK(mipstreamDestroyStreamer(s));
}

static int64_t decipher(void *user, uint32_t level, const void *packed, size_t packed_size, void *texels, size_t size) {
    Archive *archive = user;
    CHECK(packed_size == size && size == (256u * 256 * 4 >> 2 * level) && !GET(archive->releases));
    for (size_t i = 0; i < size; i++) ((uint8_t *)texels)[i] = (uint8_t) ~((const uint8_t *)packed)[i];
    const int failure = GET(archive->failure);
    return failure ? failure : (int64_t)size;
}

void a_layout_describes_packed_levels(void) {
    const MipstreamStreamer s = new_streamer();
    MipstreamByteRange mips[9];
    for (uint64_t level = 0, offset = DDS_HEADER; level < LENGTH(mips); offset += mips[level++].size) {
        mips[level] = (MipstreamByteRange){offset, 256 * 256 * 4 >> 2 * level};
    }
    MipstreamLayout layout;
    mipstreamInitLayout(&layout, sizeof layout);
    layout.format = VK_FORMAT_B8G8R8A8_UNORM;
    layout.extent.width = layout.extent.height = 256;
    layout.mipLevels = LENGTH(mips);
    layout.pMips = mips;
    save("levels", 0, make_dds(256, 1));
    MipstreamSource source = file_source("levels");
    source.pLayout = &layout;
    const MipstreamTexture plain = add_forced(s, source);

    Archive busy = {make_dds(256, 2), MIPSTREAM_TRY_AGAIN, 0}, broken = {make_dds(256, 2), -1, 0};
    layout.pfnDecompress = decipher;
    source = archive_source(&broken, 0);
    source.pLayout = &layout;
    add_forced(s, source);
    CHECK(await_event(s, MIPSTREAM_EVENT_TYPE_FAILED).seconds == -1);
    source = archive_source(&busy, 0);
    source.pLayout = &layout;
    const MipstreamTexture packed = add_forced(s, source);
    const MipstreamEvent event = await_event(s, MIPSTREAM_EVENT_TYPE_FAILED);
    CHECK(event.texture == packed && event.seconds > 0);
    SET(busy.failure, 0);

    const MipstreamByteRange faces = {0, 6 * 16 * 16 * 4};
    layout = (MipstreamLayout){
        sizeof layout, VK_FORMAT_R8G8B8A8_UNORM, VK_IMAGE_VIEW_TYPE_CUBE, {16, 16, 1}, 5, 1, &faces, NULL};
    source = file_source("levels");
    source.pLayout = &layout;
    MipstreamTexture cube;
    FAILS(mipstreamAddTexture(s, &source, NULL, &cube), INVALID_ARGUMENT, "six layers");
    layout.arrayLayers = 6;
    cube = add_forced(s, source);

    UNTIL(s, !view_of(s, plain).residentMip && !view_of(s, packed).residentMip && !view_of(s, cube).residentMip);
    CHECK(read_texel(s, plain) == texel_of(1, 0, 0) && view_of(s, plain).format == VK_FORMAT_B8G8R8A8_UNORM);
    CHECK(read_texel(s, packed) == ~texel_of(2, 0, 0));
    CHECK(view_of(s, cube).viewType == VK_IMAGE_VIEW_TYPE_CUBE && view_of(s, cube).arrayLayers == 6);
    OK(mipstreamDestroyStreamer(s));
    CHECK(GET(busy.releases) == 1 && GET(broken.releases) == 1);
}

void a_source_is_replaced(void) {
    const MipstreamStreamer s = new_streamer();
    save("edited.dds", 0, make_dds(256, 1));
    const MipstreamSource source = file_source("edited.dds");
    MipstreamTexture texture;
    OK(mipstreamAddTexture(s, &source, NULL, &texture));
    settle(s, NULL);
    save("edited.dds", 0, make_dds(512, 2));
    OK(mipstreamForceTexture(s, texture, INFINITY));
    CHECK(strstr(await_event(s, MIPSTREAM_EVENT_TYPE_FAILED).pMessage, "mipstreamReplaceSource"));
    OK(mipstreamReplaceSource(s, texture, &source));
    UNTIL(s, view_of(s, texture).extent.width == 512 && view_of(s, texture).residentMip == 0);
    CHECK(read_texel(s, texture) == texel_of(2, 0, 0));
    OK(mipstreamDestroyStreamer(s));
}
