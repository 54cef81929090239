/* Handles, pointers, structs of other ages, and threads. */
#include "rig.h"

#include <pthread.h>

static VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL old_loader(VkInstance instance, const char *name) {
    return strcmp(name, "vkGetPhysicalDeviceProperties2") ? rig.loader(instance, name) : NULL;
}

#define REFUSED(change, error, text)                                   \
    {                                                                  \
        MipstreamStreamerCreateInfo info = streamer_info();            \
        MipstreamStreamer streamer;                                    \
        memset(&streamer, 1, sizeof streamer);                         \
        change;                                                        \
        FAILS(mipstreamCreateStreamer(&info, &streamer), error, text); \
        CHECK(streamer == VK_NULL_HANDLE);                             \
    }

void a_streamer_is_refused_for_what_it_lacks(void) {
    const VkDeviceCreateInfo plain = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO};
    const uint32_t family = 99;
    REFUSED(info.structSize = 0, INVALID_ARGUMENT, "mipstreamInitStreamerCreateInfo")
    REFUSED(info.pfnGetInstanceProcAddr = NULL, INVALID_ARGUMENT, "pfnGetInstanceProcAddr")
    REFUSED(info.pfnGetInstanceProcAddr = old_loader, UNSUPPORTED, "Vulkan 1.2")
    REFUSED(info.instance = NULL, INVALID_ARGUMENT, "instance")
    REFUSED(info.physicalDevice = NULL, INVALID_ARGUMENT, "physicalDevice")
    REFUSED(info.device = NULL, INVALID_ARGUMENT, "device")
    REFUSED(info.graphicsQueue = NULL, INVALID_ARGUMENT, "graphicsQueue")
    REFUSED(info.pDeviceCreateInfo = NULL, INVALID_ARGUMENT, "pDeviceCreateInfo")
    REFUSED(info.pDeviceCreateInfo = &plain, UNSUPPORTED, "timelineSemaphore")
    REFUSED((info.otherQueueFamilyCount = 1, info.pOtherQueueFamilies = &family), INVALID_ARGUMENT, "family 99")
    REFUSED(info.poolSize = 1, SETTING, "pool_size")
    REFUSED((info.pToml = "budgit = 1", info.tomlSize = 10), SETTING, "did you mean `budget`")
    MipstreamDeviceSupport support;
    FAILS(mipstreamGetDeviceSupport(rig.loader, rig.instance, rig.physical, family, &support, sizeof support),
          INVALID_ARGUMENT, "family 99");
    CHECK(rig.support.freeMemory > 0 && rig.support.vulkan12Features.timelineSemaphore);
}

static VkBool32 discard(void *user, const void *data, size_t size) {
    (void)user, (void)data, (void)size;
    return VK_TRUE;
}

typedef struct Handles {
    MipstreamTexture texture;
    MipstreamUse use;
    MipstreamLevel level;
    MipstreamTicket ticket;
    MipstreamReservation reservation;
    MipstreamShaderTable table;
} Handles;

static const VkMemoryRequirements small = {256, 256, UINT32_MAX};
static const float origin[3] = {0};

static Handles make_handles(MipstreamStreamer s) {
    Handles h;
    h.texture = add_texture(s, 4, NULL);
    const MipstreamUseInfo info = wall(h.texture);
    OK(mipstreamAddUse(s, &info, &h.use));
    OK(mipstreamAddLevel(s, 1, &info, &h.level));
    OK(mipstreamPrestreamLocation(s, origin, 1, &h.ticket));
    OK(mipstreamReserve(s, &small, &h.reservation));
    MipstreamShaderTableCreateInfo table;
    mipstreamInitShaderTableCreateInfo(&table, sizeof table);
    VkDescriptorSetLayout layout;
    OK(mipstreamCreateShaderTable(s, &table, &h.table, &layout));
    return h;
}

#define GIVES(call) CHECK((call) == expected && strstr(mipstreamGetLastError(), "handle"))

/* Every call that takes a handle beside the streamer's. */
static void use_handles(MipstreamStreamer s, Handles h, MipstreamResult expected) {
    const MipstreamUseInfo info = wall(h.texture);
    Handles made;
    MipstreamTextureView view;
    MipstreamTextureReport report;
    MipstreamTicketStatus status;
    MipstreamMemoryRange range;
    VkDescriptorSet set;
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pPath = "none";
    GIVES(mipstreamReplaceSource(s, h.texture, &source));
    GIVES(mipstreamSetTextureOptions(s, h.texture, NULL));
    GIVES(mipstreamForceTexture(s, h.texture, 1));
    GIVES(mipstreamRequestMip(s, h.texture, 0));
    GIVES(mipstreamMarkRendered(s, h.texture));
    GIVES(mipstreamReportFeedback(s, h.texture, 0));
    GIVES(mipstreamGetTextureView(s, h.texture, &view, sizeof view));
    GIVES(mipstreamGetTextureReport(s, h.texture, &report, sizeof report));
    GIVES(mipstreamPrestreamTextures(s, 1, &h.texture, 1, NULL));
    GIVES(mipstreamAddUse(s, &info, &made.use));
    GIVES(mipstreamRemoveTexture(s, h.texture));
    GIVES(mipstreamMoveUses(s, 1, &h.use, &info.bounds));
    GIVES(mipstreamSetUseVisibility(s, h.use, MIPSTREAM_VISIBILITY_HIDDEN));
    GIVES(mipstreamBoostUse(s, h.use, 2));
    GIVES(mipstreamPrestreamUses(s, 1, &h.use, 1, NULL));
    GIVES(mipstreamRemoveUse(s, h.use));
    GIVES(mipstreamGetLevelUse(s, h.level, 0, &made.use));
    GIVES(mipstreamShowLevel(s, h.level, VK_TRUE));
    GIVES(mipstreamRemoveLevel(s, h.level));
    GIVES(mipstreamGetTicketStatus(s, h.ticket, &status));
    MipstreamProgress progress;
    GIVES(mipstreamGetTicketProgress(s, h.ticket, &progress, sizeof progress));
    GIVES(mipstreamCancelTicket(s, h.ticket));
    GIVES(mipstreamDestroyTicket(s, h.ticket));
    GIVES(mipstreamGetReservationRange(s, h.reservation, &range));
    GIVES(mipstreamDestroyReservation(s, h.reservation));
    GIVES(mipstreamCmdBeginShaderTable(s, h.table, rig.commands, &set));
    GIVES(mipstreamCmdReadBackFeedback(s, h.table, rig.commands));
    GIVES(mipstreamDestroyShaderTable(s, h.table));
}

/* Every other call that takes a streamer. */
static void use_streamer(MipstreamStreamer s, MipstreamResult expected) {
    Handles made;
    MipstreamFrame frame;
    MipstreamStats stats;
    MipstreamEvent event;
    VkDescriptorSetLayout layout;
    const char *text;
    double number;
    uint32_t count;
    GIVES(mipstreamAddTexture(s, NULL, NULL, &made.texture));
    GIVES(mipstreamAddLevel(s, 0, NULL, &made.level));
    GIVES(mipstreamShiftOrigin(s, origin));
    GIVES(mipstreamAddLocation(s, origin, 0));
    GIVES(mipstreamPrestreamLocation(s, origin, 1, NULL));
    const MipstreamView cut = camera_for(0);
    GIVES(mipstreamPrestreamView(s, &cut, 1, NULL));
    GIVES(mipstreamReserve(s, &small, &made.reservation));
    GIVES(mipstreamReserveAsync(s, &small, &made.reservation));
    GIVES(mipstreamCreateShaderTable(s, NULL, &made.table, &layout));
    GIVES(mipstreamUpdate(s, 0, NULL, 0, &frame, sizeof frame));
    GIVES(mipstreamGetChangedViews(s, &count, NULL, 0));
    GIVES(mipstreamGetTextureViews(s, &count, NULL, 0));
    GIVES(mipstreamSubmitted(s, rig.fence));
    GIVES(mipstreamSubmittedTimeline(s, VK_NULL_HANDLE, 1));
    GIVES(mipstreamSkipFrame(s));
    GIVES(mipstreamStreamAll(s, NULL, 0));
    MipstreamMissingMips missing;
    GIVES(mipstreamGetMissingMips(s, &missing, sizeof missing));
    GIVES(mipstreamSetSettings(s, 0, NULL));
    GIVES(mipstreamLoadSettings(s, NULL, 0));
    GIVES(mipstreamGetSetting(s, "budget", &text));
    GIVES(mipstreamRunConsole(s, "help", &text));
    GIVES(mipstreamGetStats(s, &stats, sizeof stats));
    GIVES(mipstreamGetStat(s, "frames", &number));
    GIVES(mipstreamGetStatsJson(s, &text));
    GIVES(mipstreamPollEvent(s, &event, sizeof event));
    GIVES(mipstreamGetChoices(s, &count, NULL, 0));
    GIVES(mipstreamGetPoolMap(s, &count, NULL, 0));
    GIVES(mipstreamStartRecording(s, discard, NULL));
    GIVES(mipstreamStartRecordingToFile(s, "never.trace"));
    GIVES(mipstreamStopRecording(s));
    GIVES(mipstreamDestroyStreamer(s));
}

void every_call_refuses_a_null_or_stale_streamer(void) {
    const MipstreamStreamer gone = new_streamer();
    const Handles handles = make_handles(gone);
    OK(mipstreamDestroyStreamer(gone));
    const MipstreamStreamer successor = new_streamer();
    use_streamer(gone, MIPSTREAM_ERROR_STALE_HANDLE);
    use_handles(gone, handles, MIPSTREAM_ERROR_STALE_HANDLE);
    use_streamer(VK_NULL_HANDLE, MIPSTREAM_ERROR_INVALID_ARGUMENT);
    use_handles(VK_NULL_HANDLE, handles, MIPSTREAM_ERROR_INVALID_ARGUMENT);
    OK(mipstreamDestroyStreamer(successor));
}

void null_stale_and_foreign_handles_are_errors(void) {
    const MipstreamStreamer s = new_streamer();
    MipstreamStreamerCreateInfo second = streamer_info();
    second.transferQueue = VK_NULL_HANDLE;
    MipstreamStreamer other;
    OK(mipstreamCreateStreamer(&second, &other));
    const Handles old = make_handles(s), foreign = make_handles(other), null = {0};
    use_handles(s, foreign, MIPSTREAM_ERROR_STALE_HANDLE);
    use_handles(s, null, MIPSTREAM_ERROR_INVALID_ARGUMENT);
    CHECK(mipstreamGetTextureIndex(VK_NULL_HANDLE) == UINT32_MAX);

    Handles junk;
    for (int byte = 0xFE; byte <= 0xFF; byte++) {
        memset(&junk, byte, sizeof junk);
        use_handles(s, junk, MIPSTREAM_ERROR_STALE_HANDLE);
    }
    /* A level leaves out a texture that is not there, so this one gets as far as the worker. */
    const MipstreamUseInfo orphan = wall(junk.texture);
    OK(mipstreamAddLevel(s, 1, &orphan, &junk.level));

    OK(mipstreamRemoveUse(s, old.use));
    OK(mipstreamRemoveLevel(s, old.level));
    OK(mipstreamRemoveTexture(s, old.texture));
    OK(mipstreamDestroyTicket(s, old.ticket));
    OK(mipstreamDestroyReservation(s, old.reservation));
    OK(mipstreamDestroyShaderTable(s, old.table));
    const Handles reused = make_handles(s);
    CHECK(mipstreamGetTextureIndex(reused.texture) == mipstreamGetTextureIndex(old.texture));
    settle(s, NULL);
    use_handles(s, old, MIPSTREAM_ERROR_STALE_HANDLE);
    OK(mipstreamDestroyStreamer(other));
    OK(mipstreamDestroyStreamer(s));
}

#define INVALID(call, text) FAILS(call, INVALID_ARGUMENT, text)

void null_pointers_and_bad_values_are_errors(void) {
    const MipstreamStreamer s = new_streamer();
    Handles h = make_handles(s), made;
    MipstreamFrame frame;
    const char *text;
    INVALID(mipstreamCreateStreamer(NULL, NULL), "pStreamer");
    INVALID(mipstreamAddTexture(s, NULL, NULL, &made.texture), "MipstreamSource");
    INVALID(mipstreamAddLevel(s, 2, NULL, &made.level), "MipstreamUseInfo");
    INVALID(mipstreamMoveUses(s, 1, &h.use, NULL), "pBounds");
    INVALID(mipstreamReserve(s, NULL, &made.reservation), "pRequirements");
    INVALID(mipstreamAddLocation(s, NULL, 0), "pPosition");
    INVALID(mipstreamGetChangedViews(s, NULL, NULL, 0), "pCount");
    INVALID(mipstreamRunConsole(s, NULL, &text), "pCommand");
    INVALID(mipstreamRunConsole(s, "\xFF", &text), "UTF-8");
    INVALID(mipstreamSetUseVisibility(s, h.use, (MipstreamVisibility)3), "visibility");
    INVALID(mipstreamRequestMip(s, h.texture, 256), "mipLevel");
    INVALID(mipstreamForceTexture(s, h.texture, -1), "seconds");
    INVALID(mipstreamBoostUse(s, h.use, NAN), "boost");
    INVALID(mipstreamUpdate(s, 0, NULL, 0, NULL, sizeof frame), "pFrame");
    INVALID(mipstreamUpdate(s, 0, NULL, 0, &frame, 0), "size");
    INVALID(mipstreamUpdate(s, 0, NULL, NAN, &frame, sizeof frame), "seconds");
    INVALID(mipstreamUpdate(s, 0, NULL, INFINITY, &frame, sizeof frame), "finite");
    INVALID(mipstreamUpdate(s, 1, NULL, 0, &frame, sizeof frame), "MipstreamView");
    mipstreamInitView(NULL, sizeof(MipstreamView));

    OK(mipstreamForceTexture(s, h.texture, INFINITY));
    OK(mipstreamAddLocation(s, origin, INFINITY));
    OK(mipstreamRequestMip(s, h.texture, 255));
    OK(mipstreamReportFeedback(s, h.texture, 255));
    frame = open_frame(s, NULL);
    CHECK(frame.number == 1);
    submit_frame(s, frame);
    settle(s, NULL);
    OK(mipstreamDestroyStreamer(s));
}

static int is_all(const void *bytes, size_t size, int value) {
    for (size_t i = 0; i < size; i++) {
        if (((const uint8_t *)bytes)[i] != value) return 0;
    }
    return 1;
}

void an_older_callers_structs_work(void) {
    const MipstreamStreamer s = new_streamer();
    const MipstreamTexture texture = add_texture(s, 512, NULL);
    const MipstreamUseInfo info = wall(texture);
    MipstreamUse use;
    OK(mipstreamAddUse(s, &info, &use));

    /* Its views end before mipBias, so `boost` and `streams` must come from the defaults. The second one counts. */
    const size_t size = offsetof(MipstreamView, mipBias);
    MipstreamView view;
    memset(&view, 0xAA, sizeof view);
    mipstreamInitView(&view, size);
    CHECK(view.structSize == size && view.up[1] == 1 && is_all(&view.mipBias, sizeof view - size, 0xAA));
    uint8_t *views = malloc(2 * size);
    for (uint32_t i = 0; i < 2; i++) {
        view = camera_for(3 - 2 * i);
        view.structSize = (uint32_t)size;
        memcpy(views + i * size, &view, size);
    }
    MipstreamFrame frame;
    memset(&frame, 0xAA, sizeof frame);
    OK(mipstreamUpdate(s, 2, (const MipstreamView *)views, rig.clock, &frame, offsetof(MipstreamFrame, waitValue)));
    free(views);
    CHECK(frame.number == 1 && is_all(&frame.waitValue, sizeof frame.waitValue, 0xAA));
    OK(mipstreamSkipFrame(s));
    OK(mipstreamStreamAll(s, NULL, 0));
    CHECK(view_of(s, texture).residentMip == 1);

    const MipstreamTexture second = add_texture(s, 4, NULL);
    settle(s, NULL);
    struct {
        MipstreamTexture texture;
        VkImageView view;
    } list[3] = {{0}};
    uint32_t count = LENGTH(list);
    OK(mipstreamGetTextureViews(s, &count, (MipstreamTextureView *)list, sizeof *list));
    CHECK(count == 2 && list[0].texture == texture && list[1].texture == second && list[1].view && !list[2].texture);
    OK(mipstreamDestroyStreamer(s));
}

void a_newer_callers_structs_work(void) {
    const MipstreamStreamer s = new_streamer();
    const MipstreamTexture texture = add_texture(s, 512, NULL);
    struct {
        MipstreamUseInfo known;
        uint64_t later;
    } infos[2];
    memset(infos, 0xAA, sizeof infos);
    for (int i = 0; i < 2; i++) {
        mipstreamInitUseInfo(&infos[i].known, sizeof infos[i]);
        infos[i].known.texture = texture;
        infos[i].known.texelFactor = 1;
    }
    MipstreamLevel level;
    OK(mipstreamAddLevel(s, 2, &infos[0].known, &level));
    settle(s, NULL);
    CHECK(report_of(s, texture).useCount == 2);
    infos[1].later = 1;
    FAILS(mipstreamAddLevel(s, 2, &infos[0].known, &level), UNSUPPORTED, "newer");
    infos[1].known.structSize = sizeof infos[1].known;
    INVALID(mipstreamAddLevel(s, 2, &infos[0].known, &level), "different sizes");
    infos[0].known.reserved = 1;
    FAILS(mipstreamAddLevel(s, 1, &infos[0].known, &level), UNSUPPORTED, "newer");

    struct {
        MipstreamStats known;
        uint64_t later;
    } stats;
    memset(&stats, 0xAA, sizeof stats);
    OK(mipstreamGetStats(s, &stats.known, sizeof stats));
    CHECK(stats.known.poolBytes == 32 * MIB && stats.later == 0);
    OK(mipstreamDestroyStreamer(s));
}

typedef struct Loader {
    MipstreamStreamer streamer;
    MipstreamTexture texture;
    pthread_barrier_t *started;
} Loader;

static void *load_until_refused(void *argument) {
    const Loader *loader = argument;
    const MipstreamUseInfo info = wall(loader->texture);
    MipstreamResult result = MIPSTREAM_SUCCESS;
    CHECK(*mipstreamGetLastError() == 0);
    for (int turn = 0; result == MIPSTREAM_SUCCESS; turn++) {
        MipstreamUse use;
        MipstreamStats stats;
        if (turn == 100) pthread_barrier_wait(loader->started);
        result = mipstreamAddUse(loader->streamer, &info, &use);
        if (!result) result = mipstreamGetStats(loader->streamer, &stats, sizeof stats);
        if (!result) result = mipstreamRemoveUse(loader->streamer, use);
        CHECK(turn >= 100 || !result);
    }
    FAILS(result, STALE_HANDLE, "streamer");
    return NULL;
}

void threads_may_call_while_the_streamer_is_destroyed(void) {
    pthread_t threads[3];
    pthread_barrier_t started;
    OK(pthread_barrier_init(&started, NULL, LENGTH(threads) + 1));
    Loader loader = {new_streamer(), VK_NULL_HANDLE, &started};
    loader.texture = add_texture(loader.streamer, 64, NULL);
    FAILS(mipstreamSkipFrame(loader.streamer), NO_FRAME_OPEN, "mipstreamUpdate");
    for (uint32_t i = 0; i < LENGTH(threads); i++) OK(pthread_create(&threads[i], NULL, load_until_refused, &loader));
    pthread_barrier_wait(&started);
    for (int i = 0; i < 5; i++) idle_frame(loader.streamer);
    OK(mipstreamDestroyStreamer(loader.streamer));
    for (uint32_t i = 0; i < LENGTH(threads); i++) OK(pthread_join(threads[i], NULL));
    CHECK(strstr(mipstreamGetLastError(), "mipstreamUpdate"));
    OK(pthread_barrier_destroy(&started));
}
