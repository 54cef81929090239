/* Settings, the console, stats, the log and traces. */
#include "rig.h"

static int setting_is(MipstreamStreamer s, const char *key, const char *expected) {
    const char *value;
    OK(mipstreamGetSetting(s, key, &value));
    return !strcmp(value, expected);
}

void settings_and_the_console_go_by_name(void) {
    /* The budget is over the default pool, so it is valid only beside poolSize. */
    MipstreamStreamerCreateInfo info = streamer_info();
    info.poolSize = 200 * MIB;
    info.pToml = "budget = 180\nprefetch_time = 2\nelastic_pool = true\n[groups.props]\npriority = -1";
    info.tomlSize = (uint32_t)strlen(info.pToml);
    MipstreamStreamer s;
    OK(mipstreamCreateStreamer(&info, &s));
    CHECK(setting_is(s, "pool_size", "200MiB") && setting_is(s, "budget", "180MiB"));
    CHECK(setting_is(s, "discard_unused_mips", "true") && setting_is(s, "prefetch_time", "2.0"));

    const MipstreamSetting changes[] = {{"budget", "100"}, {"queue_depth", "8"}};
    FAILS(mipstreamSetSettings(s, 2, changes), SETTING, "queue_depth");
    CHECK(setting_is(s, "budget", "180MiB"));
    OK(mipstreamSetSettings(s, 1, changes));
    OK(mipstreamLoadSettings(s, "player_boost = 3", 16));
    CHECK(setting_is(s, "budget", "100MiB") && setting_is(s, "player_boost", "3.0"));

    MipstreamTextureOptions options;
    mipstreamInitTextureOptions(&options, sizeof options);
    options.pGroup = "props";
    const char *output;
    OK(mipstreamRunConsole(s, "TrackTexture brick", &output));
    const MipstreamTexture texture = add_texture(s, 64, &options);
    CHECK(await_event(s, MIPSTREAM_EVENT_TYPE_TRACKED).texture == texture);
    settle(s, NULL);
    CHECK(report_of(s, texture).priority == -1);
    OK(mipstreamRunConsole(s, "ListTextures", &output));
    FAILS(mipstreamRunConsole(s, "dance", &output), INVALID_ARGUMENT, "dance");
    CHECK(strstr(output, "\nbrick,"));
    OK(mipstreamDestroyStreamer(s));
}

static double stat_of(MipstreamStreamer s, const char *name) {
    double value;
    OK(mipstreamGetStat(s, name, &value));
    return value;
}

void stats_and_reports_agree(void) {
    const MipstreamStreamer s = new_streamer();
    const MipstreamTexture texture = add_texture(s, 512, NULL);
    OK(mipstreamForceTexture(s, texture, INFINITY));
    settle(s, NULL);
    const MipstreamTextureReport report = report_of(s, texture);
    CHECK(report.lack == MIPSTREAM_LACK_NOTHING && report.desiredMip == 0 && report.loadingMip == MIPSTREAM_NO_MIP);
    UNTIL(s, stats_of(s).currentBytes == report.bytes &&
                 stat_of(s, "bytes_by_stream_type.forced") == (double)report.bytes);
    CHECK(stats_of(s).streamingTextures == 1 && stat_of(s, "pool_bytes") == 32 * MIB);
    CHECK(stat_of(s, "transfer_queue") == rig.support.hasTransferQueue);
    double number;
    FAILS(mipstreamGetStat(s, "io_backend", &number), INVALID_ARGUMENT, "io_backend");
    const char *json;
    OK(mipstreamGetStatsJson(s, &json));
    CHECK(*json == '{' && strstr(json, "\"pool_bytes\":33554432"));

    MipstreamPoolRange ranges[32];
    uint32_t count = LENGTH(ranges);
    OK(mipstreamGetPoolMap(s, &count, ranges, sizeof *ranges));
    uint64_t end = 0, textures = 0;
    for (uint32_t i = 0; i < count; end += ranges[i++].size) {
        CHECK(ranges[i].offset == end);
        textures += ranges[i].holds == MIPSTREAM_RANGE_USE_STREAMING && ranges[i].texture == texture;
    }
    CHECK(end == 32 * MIB && textures == 1);

    MipstreamChoice choices[16];
    count = LENGTH(choices);
    OK(mipstreamGetChoices(s, &count, choices, sizeof *choices));
    CHECK(count >= 6 && !strcmp(choices[count - 1].pTopic, "direct_io"));
    for (uint32_t i = 0; i < count; i++) {
        if (strcmp(choices[i].pTopic, "swizzles")) continue;
        CHECK((strstr(choices[i].pReason, "imageViewFormatSwizzle") != NULL) == (rig.support.hasPortability != 0));
    }
    OK(mipstreamDestroyStreamer(s));
}

static void count_line(void *user, MipstreamLogLevel level, const char *line) {
    FAILS(mipstreamSetLogCallback(level, NULL, NULL), IN_CALLBACK, "callback");
    ((int *)user)[level] += strstr(line, level == MIPSTREAM_LOG_LEVEL_INFO ? "pool=32.0 MiB" : "absent.dds") != NULL;
}

void the_log_reaches_its_callback(void) {
    for (MipstreamLogLevel level = MIPSTREAM_LOG_LEVEL_WARNING; level <= MIPSTREAM_LOG_LEVEL_INFO; level++) {
        int lines[4] = {0};
        OK(mipstreamSetLogCallback(level, count_line, lines));
        const MipstreamStreamer s = new_streamer();
        MipstreamSource source;
        mipstreamInitSource(&source, sizeof source);
        source.pPath = "absent.dds";
        MipstreamTexture texture;
        OK(mipstreamAddTexture(s, &source, NULL, &texture));
        await_event(s, MIPSTREAM_EVENT_TYPE_FAILED);
        OK(mipstreamDestroyStreamer(s));
        OK(mipstreamSetLogCallback(level, NULL, NULL));
        OK(mipstreamDestroyStreamer(new_streamer()));
        CHECK(lines[MIPSTREAM_LOG_LEVEL_WARNING] > 0 &&
              lines[MIPSTREAM_LOG_LEVEL_INFO] == (level == MIPSTREAM_LOG_LEVEL_INFO));
    }
}

static VkBool32 write_file(void *file, const void *data, size_t size) {
    return file && fwrite(data, size, 1, file) == 1;
}

static int holds_a_trace(const char *path) {
    static char bytes[1 << 16];
    FILE *file = fopen(path, "rb");
    CHECK(file);
    const size_t size = fread(bytes, 1, sizeof bytes, file);
    OK(fclose(file));
    int names_the_texture = 0;
    for (size_t i = 0; i + 5 <= size; i++) names_the_texture |= !memcmp(bytes + i, "brick", 5);
    return names_the_texture && size < sizeof bytes && !memcmp(bytes, "MIPTRACE", 8);
}

void a_trace_is_recorded(void) {
    save("file.trace", 0, make_dds(256, 1));
    FILE *file = fopen("callback.trace", "wb");
    for (int kind = 0; kind < 3; kind++) {
        const MipstreamStreamer s = new_streamer();
        FAILS(mipstreamStartRecordingToFile(s, "absent/file.trace"), SYSTEM, "absent/file.trace");
        if (kind == 0) OK(mipstreamStartRecordingToFile(s, "file.trace"));
        else OK(mipstreamStartRecording(s, write_file, kind == 1 ? file : NULL));
        add_texture(s, 64, NULL);
        settle(s, NULL);
        if (kind < 2) OK(mipstreamStopRecording(s));
        else FAILS(mipstreamStopRecording(s), SYSTEM, "pfnWrite");
        CHECK(mipstreamStartRecordingToFile(s, "file.trace") == MIPSTREAM_ERROR_INVALID_ARGUMENT);
        OK(mipstreamDestroyStreamer(s));
    }
    OK(fclose(file));
    CHECK(holds_a_trace("file.trace") && holds_a_trace("callback.trace"));
}
