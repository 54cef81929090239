/* Frames, cameras, uses, and all else that decides a texture's mips. */
#include "rig.h"

typedef struct Scene {
    MipstreamStreamer s;
    MipstreamTexture texture;
    MipstreamUse use;
} Scene;

static Scene new_scene(void) {
    Scene scene = {new_streamer(), VK_NULL_HANDLE, VK_NULL_HANDLE};
    scene.texture = add_texture(scene.s, 512, NULL);
    const MipstreamUseInfo info = wall(scene.texture);
    OK(mipstreamAddUse(scene.s, &info, &scene.use));
    return scene;
}

/* A need that has gone is held for a while, so some seconds of game time pass. */
static uint32_t required_mip(Scene scene, MipstreamView view) {
    for (int i = 0; i < 5; i++, rig.clock += 1) settle(scene.s, &view);
    return report_of(scene.s, scene.texture).requiredMip;
}

void mips_follow_the_camera(void) {
    const Scene scene = new_scene();
    const MipstreamStreamer s = scene.s;
    MipstreamTextureView change;
    CHECK(mipstreamGetTextureView(s, scene.texture, &change, sizeof change) == MIPSTREAM_NOT_READY);
    for (uint32_t level = 3; level-- > 0;) {
        const MipstreamView view = camera_for(level);
        settle(s, &view);
        const MipstreamFrame frame = open_frame(s, &view);
        uint32_t count = 0;
        CHECK(mipstreamGetChangedViews(s, &count, &change, sizeof change) == MIPSTREAM_INCOMPLETE && count == 0);
        OK(mipstreamGetChangedViews(s, &count, NULL, 0));
        CHECK(count == 1 && frame.changedViewCount == 1);
        OK(mipstreamGetChangedViews(s, &count, &change, sizeof change));
        CHECK(change.texture == scene.texture && change.index == 0 && change.imageView && change.residentMip == level);
        submit_frame(s, frame);
        CHECK(read_texel(s, scene.texture) == texel_of(1, level, 0));
    }
    CHECK(change.format == VK_FORMAT_R8G8B8A8_UNORM && change.viewType == VK_IMAGE_VIEW_TYPE_2D);
    CHECK(change.extent.width == 512 && change.extent.depth == 1 && change.mipLevels == 10 && change.arrayLayers == 1);
    CHECK(change.imageLayout == VK_IMAGE_LAYOUT_GENERAL);

    OK(mipstreamRemoveTexture(s, scene.texture));
    uint32_t count;
    UNTIL(s, (count = 1, mipstreamGetChangedViews(s, &count, &change, sizeof change) == 0 && !change.imageView));
    CHECK(change.texture == scene.texture);
    OK(mipstreamDestroyStreamer(s));
}

void every_projection_gives_its_level(void) {
    const Scene scene = new_scene();
    MipstreamView view = camera_for(1);
    view.mipBias = 1;
    CHECK(required_mip(scene, view) == 2);
    view.boost = 4;
    CHECK(required_mip(scene, view) == 0);
    view.streams = VK_FALSE;
    CHECK(required_mip(scene, view) == 3);

    view = camera_for(2);
    view.projection = MIPSTREAM_PROJECTION_OFF_CENTER;
    view.tanLeft = view.tanBottom = -0.25f;
    view.tanRight = view.tanTop = 0.75f;
    CHECK(required_mip(scene, view) == 1);

    view.projection = MIPSTREAM_PROJECTION_ORTHOGRAPHIC;
    view.orthoWidth = view.orthoHeight = 2.8f;
    CHECK(required_mip(scene, view) == 0);

    const float projection[16] = {1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0, -1, 0, 0, 0.1f, 0};
    view = camera_for(0);
    view.projection = MIPSTREAM_PROJECTION_MATRICES;
    MipstreamFrame frame;
    FAILS(mipstreamUpdate(scene.s, 1, &view, 0, &frame, sizeof frame), INVALID_ARGUMENT, "matri");
    view.width = 0;
    CHECK(required_mip(scene, view) == 3);
    view.width = view.height;
    memcpy(view.projectionMatrix, projection, sizeof projection);
    view.viewMatrix[14] = -5.6f;
    CHECK(required_mip(scene, view) == 2);

    const float origin[3] = {0, 0, 1000};
    OK(mipstreamShiftOrigin(scene.s, origin));
    view = camera_for(1);
    view.position[2] -= origin[2];
    CHECK(required_mip(scene, view) == 1);
    OK(mipstreamDestroyStreamer(scene.s));
}

void uses_and_levels_steer_the_need(void) {
    const Scene scene = new_scene();
    const MipstreamStreamer s = scene.s;
    const MipstreamView view = camera_for(1);
    OK(mipstreamSetUseVisibility(s, scene.use, MIPSTREAM_VISIBILITY_HIDDEN));
    CHECK(required_mip(scene, view) == 2);
    OK(mipstreamSetUseVisibility(s, scene.use, MIPSTREAM_VISIBILITY_FRUSTUM));
    CHECK(required_mip(scene, view) == 1);
    const MipstreamBounds farther = {{-0.5f, -0.5f, -2.8f}, {0.5f, 0.5f, -2.8f}};
    OK(mipstreamMoveUses(s, 1, &scene.use, &farther));
    CHECK(required_mip(scene, view) == 2 && !strcmp(report_of(s, scene.texture).pStreamType, "dynamic"));
    OK(mipstreamRemoveUse(s, scene.use));

    MipstreamUseInfo infos[2] = {wall(scene.texture), wall(scene.texture)};
    infos[1].distanceMultiplier = 2;
    MipstreamLevel level;
    OK(mipstreamAddLevel(s, 2, infos, &level));
    CHECK(required_mip(scene, view) == 1);
    OK(mipstreamShowLevel(s, level, VK_TRUE));
    CHECK(required_mip(scene, view) == 0);
    MipstreamUse second, again;
    FAILS(mipstreamGetLevelUse(s, level, 2, &second), INVALID_ARGUMENT, "no use 2");
    OK(mipstreamGetLevelUse(s, level, 1, &second));
    OK(mipstreamGetLevelUse(s, level, 1, &again));
    CHECK(second == again);
    FAILS(mipstreamRemoveUse(s, second), INVALID_ARGUMENT, "with its level");
    OK(mipstreamMoveUses(s, 1, &second, &farther));
    CHECK(required_mip(scene, view) == 1);
    OK(mipstreamRemoveLevel(s, level));
    FAILS(mipstreamBoostUse(s, second, 2), STALE_HANDLE, "use");
    CHECK(report_of(s, scene.texture).useCount == 0);

    OK(mipstreamAddUse(s, infos, &again));
    CHECK(required_mip(scene, view) == 1);
    const MipstreamFrame frame = open_frame(s, &view);
    OK(mipstreamBoostUse(s, again, 2));
    submit_frame(s, frame);
    OK(mipstreamStreamAll(s, NULL, 0));
    CHECK(report_of(s, scene.texture).requiredMip == 0);
    OK(mipstreamDestroyStreamer(s));
}

static int needs(MipstreamStreamer s, MipstreamTexture texture, const char *type, uint32_t level) {
    const MipstreamTextureReport report = report_of(s, texture);
    return !strcmp(report.pStreamType, type) && report.loadedMip == level;
}

void options_and_requests_steer_a_texture(void) {
    const MipstreamStreamer s = new_streamer();
    MipstreamTextureOptions options;
    mipstreamInitTextureOptions(&options, sizeof options);
    options.pGroup = "UI";
    const MipstreamTexture ui = add_texture(s, 512, &options);
    options.streaming = MIPSTREAM_STREAMING_ON;
    options.forced = options.hasPriority = VK_TRUE;
    options.priority = -3;
    options.finestMip = 2;
    options.colorSpace = MIPSTREAM_COLOR_SPACE_SRGB;
    const MipstreamTexture clamped = add_texture(s, 512, &options);
    MipstreamTexture plain[4];
    for (int i = 0; i < 4; i++) plain[i] = add_texture(s, 512, NULL);
    settle(s, NULL);
    OK(mipstreamForceTexture(s, plain[0], 100));
    OK(mipstreamRequestMip(s, plain[1], 1));
    OK(mipstreamMarkRendered(s, plain[2]));
    OK(mipstreamReportFeedback(s, plain[3], 2));
    OK(mipstreamReportFeedbackPixels(s, plain[3], 3, (const uint32_t[]){0, 0, 900}));
    FAILS(mipstreamReportFeedbackPixels(s, plain[3], 3, NULL), INVALID_ARGUMENT, "pPixels");
    settle(s, NULL);
    CHECK(needs(s, ui, "non_streaming", 0) && needs(s, clamped, "forced", 2));
    CHECK(report_of(s, clamped).priority == -3 && report_of(s, clamped).lack == MIPSTREAM_LACK_CLAMPED);
    CHECK(view_of(s, clamped).format == VK_FORMAT_R8G8B8A8_SRGB);
    CHECK(needs(s, plain[0], "forced", 0) && needs(s, plain[2], "last_rendered", 0) &&
          needs(s, plain[3], "feedback", 2));
    CHECK(needs(s, plain[1], "requested", 1) && report_of(s, plain[1]).hasRequestedMip);
    OK(mipstreamRequestMip(s, plain[1], MIPSTREAM_NO_MIP));
    CHECK(report_of(s, plain[1]).requestedMip == MIPSTREAM_NO_MIP);

    options.finestMip = 1;
    OK(mipstreamSetTextureOptions(s, clamped, &options));
    settle(s, NULL);
    CHECK(needs(s, clamped, "forced", 1));
    options.lodBias = 128;
    FAILS(mipstreamSetTextureOptions(s, clamped, &options), INVALID_ARGUMENT, "lodBias");
    options.pGroup = "props";
    FAILS(mipstreamSetTextureOptions(s, clamped, &options), INVALID_ARGUMENT, "no group `props`");
    OK(mipstreamDestroyStreamer(s));
}

static MipstreamTicketStatus status_of(MipstreamStreamer s, MipstreamTicket ticket) {
    MipstreamTicketStatus status;
    OK(mipstreamGetTicketStatus(s, ticket, &status));
    return status;
}

void tickets_load_and_cancel(void) {
    const Scene scene = new_scene();
    const MipstreamStreamer s = scene.s;
    const MipstreamView view = camera_for(1);
    settle(s, &view);
    const MipstreamView cut = camera_for(0);
    MipstreamTicket ticket;
    FAILS(mipstreamPrestreamView(s, NULL, 1, &ticket), INVALID_ARGUMENT, "MipstreamView");
    for (int kind = 0; kind < 4; kind++) {
        if (kind == 0) OK(mipstreamPrestreamTextures(s, 1, &scene.texture, INFINITY, &ticket));
        if (kind == 1) OK(mipstreamPrestreamUses(s, 1, &scene.use, INFINITY, &ticket));
        if (kind == 2) OK(mipstreamPrestreamLocation(s, camera_for(0).position, INFINITY, &ticket));
        if (kind == 3) OK(mipstreamPrestreamView(s, &cut, INFINITY, &ticket));
        CHECK(required_mip(scene, view) == 0);
        UNTIL(s, status_of(s, ticket) == MIPSTREAM_TICKET_STATUS_ALL_LOADED);
        MipstreamProgress progress;
        OK(mipstreamGetTicketProgress(s, ticket, &progress, sizeof progress));
        CHECK(progress.loadedBytes == progress.totalBytes && progress.totalBytes == report_of(s, scene.texture).bytes);
        OK(mipstreamCancelTicket(s, ticket));
        OK(mipstreamDestroyTicket(s, ticket));
        CHECK(required_mip(scene, view) == 1);
    }
    OK(mipstreamAddLocation(s, camera_for(0).position, 100));
    CHECK(required_mip(scene, view) == 0);
    OK(mipstreamDestroyStreamer(s));
}

static MipstreamMissingMips left_missing(MipstreamStreamer s, MipstreamView view) {
    MipstreamMissingMips missing;
    settle(s, &view);
    OK(mipstreamGetMissingMips(s, &missing, sizeof missing));
    CHECK(missing.all.bytes == missing.overBudget.bytes + missing.outOfTime.bytes + missing.failed.bytes);
    return missing;
}

void a_blocking_call_says_what_is_missing(void) {
    const Scene scene = new_scene();
    const MipstreamStreamer s = scene.s;
    CHECK(left_missing(s, camera_for(0)).all.textures == 0);
    const uint64_t whole = report_of(s, scene.texture).bytes;

    const char *output;
    OK(mipstreamRunConsole(s, "budget 0", &output));
    MipstreamMissingMips missing = left_missing(s, camera_for(0));
    CHECK(missing.all.textures == 1 && missing.overBudget.textures == 1 && missing.failed.textures == 0);
    CHECK(missing.overBudget.bytes > 0 && missing.overBudget.bytes == whole - report_of(s, scene.texture).bytes);

    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pPath = "absent.dds";
    MipstreamTexture absent;
    OK(mipstreamAddTexture(s, &source, NULL, &absent));
    missing = left_missing(s, camera_for(0));
    CHECK(missing.all.textures == 2 && missing.failed.textures == 1 && missing.outOfTime.textures == 0);
    FAILS(mipstreamGetMissingMips(s, NULL, sizeof missing), INVALID_ARGUMENT, "pMissing");
    OK(mipstreamDestroyStreamer(s));
}

void frames_close_in_each_way(void) {
    MipstreamStreamerCreateInfo info = streamer_info();
    info.readOnlyLayout = VK_TRUE;
    MipstreamStreamer s;
    OK(mipstreamCreateStreamer(&info, &s));
    const VkSemaphoreTypeCreateInfo type = {VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO, NULL,
                                            VK_SEMAPHORE_TYPE_TIMELINE, 7};
    const VkSemaphoreCreateInfo semaphore = {VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO, &type, 0};
    VkSemaphore timeline;
    OK(rig.vkCreateSemaphore(rig.device, &semaphore, NULL, &timeline));
    const MipstreamTexture texture = add_texture(s, 512, NULL);
    OK(mipstreamForceTexture(s, texture, 100));

    MipstreamFrame frame;
    FAILS(mipstreamSubmitted(s, rig.fence), NO_FRAME_OPEN, "mipstreamUpdate");
    OK(mipstreamUpdate(s, 0, NULL, rig.clock, &frame, sizeof frame));
    FAILS(mipstreamUpdate(s, 0, NULL, rig.clock, &frame, sizeof frame), FRAME_OPEN, "mipstreamSkipFrame");
    FAILS(mipstreamStreamAll(s, NULL, 0), FRAME_OPEN, "mipstreamSkipFrame");
    FAILS(mipstreamSubmitted(s, VK_NULL_HANDLE), INVALID_ARGUMENT, "fence");
    OK(mipstreamSubmittedTimeline(s, timeline, 7));
    MipstreamLoadReport report = {-1, 99};
    OK(mipstreamStreamAll(s, &report, sizeof report));
    CHECK(report.seconds >= 0 && report.textures <= 1 && view_of(s, texture).residentMip == 0);
    CHECK(view_of(s, texture).imageLayout == VK_IMAGE_LAYOUT_SHADER_READ_ONLY_OPTIMAL);
    OK(mipstreamDestroyStreamer(s));
    rig.vkDestroySemaphore(rig.device, timeline, NULL);
}

void a_mesh_is_measured(void) {
    const struct {
        float position[3], other, uv[2];
    } vertices[] = {{{0, 0, 1}, 9, {0, 0}},
                    {{4, 0, 1}, 9, {1, 0}},
                    {{0, 4, 1}, 9, {0, 1}},
                    {{0, 8, 1}, 9, {0, 1}},
                    {{8, 0, 1}, 9, {1, 0}}};
    const uint16_t narrow[] = {0, 1, 2};
    const uint32_t wide[] = {0, 4, 3};
    MipstreamMesh lods[2];
    mipstreamInitMesh(&lods[0], sizeof lods[0]);
    lods[0].vertexCount = LENGTH(vertices);
    lods[0].pPositions = vertices[0].position;
    lods[0].pUvs = vertices[0].uv;
    lods[0].positionStride = lods[0].uvStride = sizeof *vertices;
    lods[0].uvScale[0] = lods[0].uvScale[1] = 2;
    MipstreamBounds bounds;
    float factor;
    OK(mipstreamMeasureMesh(1, lods, &bounds, &factor));
    CHECK(factor == 2 && bounds.lower[2] == 1 && bounds.upper[0] == 4);
    lods[0].indexCount = 3;
    FAILS(mipstreamMeasureMesh(1, lods, &bounds, &factor), INVALID_ARGUMENT, "pIndices");
    lods[1] = lods[0];
    lods[1].pIndices = wide;
    lods[0].pIndices = narrow;
    lods[0].indexType = VK_INDEX_TYPE_UINT16;
    OK(mipstreamMeasureMesh(1, lods, &bounds, &factor));
    CHECK(factor == 2);
    OK(mipstreamMeasureMesh(2, lods, &bounds, &factor));
    CHECK(factor == 4 && bounds.upper[1] == 8);
    MipstreamMeshPart parts[4];
    uint32_t count = 4;
    OK(mipstreamMeasureMeshParts(2, lods, 3, &count, parts, sizeof *parts));
    CHECK(count == 3 && parts[0].texelFactor >= 2 && parts[0].bounds.upper[1] <= 8);
    FAILS(mipstreamMeasureMesh(0, NULL, &bounds, &factor), INVALID_ARGUMENT, "no triangle");
}

void a_stretched_mesh_follows_the_views_anisotropy(void) {
    /* A unit of u is eight times as long as one of v, and as long as the wall. */
    const float positions[][3] = {{-0.5f, -0.5f, 0}, {0.5f, -0.5f, 0}, {-0.5f, 0.5f, 0}}, uvs[][2] = {{0, 0}, {1, 0}, {0, 8}};
    MipstreamMesh mesh;
    mipstreamInitMesh(&mesh, sizeof mesh);
    mesh.vertexCount = 3;
    mesh.pPositions = positions;
    mesh.pUvs = uvs;
    MipstreamBounds bounds;
    float factor;
    OK(mipstreamMeasureMesh(1, &mesh, &bounds, &factor));
    CHECK(factor >= 0.99f && factor < 1.1f);

    MipstreamMeshPart part;
    uint32_t count = 1;
    OK(mipstreamMeasureMeshParts(1, &mesh, 1, &count, &part, sizeof part));
    const MipstreamStreamer s = new_streamer();
    MipstreamUseInfo info = wall(add_texture(s, 512, NULL));
    info.texelFactor = part.texelFactor;
    info.uvStretch = part.uvStretch;
    MipstreamUse place;
    OK(mipstreamAddUse(s, &info, &place));
    MipstreamView view = camera_for(1);
    settle(s, &view);
    CHECK(view_of(s, info.texture).residentMip == 3);
    view.anisotropy = 16;
    settle(s, &view);
    CHECK(view_of(s, info.texture).residentMip <= 1);
    mipstreamDestroyStreamer(s);
}

void a_shader_table_gives_a_set(void) {
    const Scene scene = new_scene();
    const MipstreamStreamer s = scene.s;
    MipstreamShaderTableCreateInfo info;
    mipstreamInitShaderTableCreateInfo(&info, sizeof info);
    CHECK(info.capacity == 4096 && info.fadeSeconds == 0.3f && info.stages == VK_SHADER_STAGE_FRAGMENT_BIT);
    MipstreamShaderTable table;
    VkDescriptorSetLayout layout;
    info.bindless = info.debugData = VK_TRUE;
    if (!rig.support.bindless) {
        FAILS(mipstreamCreateShaderTable(s, &info, &table, &layout), UNSUPPORTED, "bindless");
        info.bindless = VK_FALSE;
    }
    OK(mipstreamCreateShaderTable(s, &info, &table, &layout));
    settle(s, NULL);
    VkDescriptorSet set;
    FAILS(mipstreamCmdBeginShaderTable(s, table, rig.commands, &set), NO_FRAME_OPEN, "mipstreamUpdate");
    for (int i = 0; i < 2; i++) {
        const MipstreamFrame frame = open_frame(s, NULL);
        FAILS(mipstreamCmdBeginShaderTable(s, table, NULL, &set), INVALID_ARGUMENT, "commandBuffer");
        FAILS(mipstreamCmdReadBackFeedback(s, table, rig.commands), INVALID_ARGUMENT, "mipstreamCmdBeginShaderTable");
        OK(mipstreamCmdBeginShaderTable(s, table, rig.commands, &set));
        CHECK(set && layout);
        OK(mipstreamCmdReadBackFeedback(s, table, rig.commands));
        submit_frame(s, frame);
    }
    OK(mipstreamDestroyStreamer(s));
}
