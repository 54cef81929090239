/* What an engine lends the library, one part at a time. examples/engine uses them together. */
#include <pthread.h>

#include "rig.h"

static pthread_t threads[32];
static uint32_t thread_count;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void *run_job(void *job) {
    OK(mipstreamRunJob(*(MipstreamJob *)job));
    FAILS(mipstreamRunJob(*(MipstreamJob *)job), STALE_HANDLE, "job");
    free(job);
    return NULL;
}

static VkBool32 MIPSTREAM_CALL start_thread(void *user, MipstreamJob job, MipstreamJobKind kind, const char *name) {
    CHECK(user == &mutex && (kind == MIPSTREAM_JOB_KIND_SCHEDULING) == !strcmp(name, "mipstream"));
    MipstreamJob *copy = malloc(sizeof job);
    *copy = job;
    pthread_mutex_lock(&mutex);
    CHECK(thread_count < LENGTH(threads));
    OK(pthread_create(&threads[thread_count++], NULL, run_job, copy));
    pthread_mutex_unlock(&mutex);
    return VK_TRUE;
}

static VkBool32 MIPSTREAM_CALL refuse_thread(void *user, MipstreamJob job, MipstreamJobKind kind, const char *name) {
    (void)user, (void)job, (void)kind, (void)name;
    return VK_FALSE;
}

void the_caller_creates_the_threads_or_runs_the_work_itself(void) {
    MipstreamStreamerCreateInfo info = streamer_info();
    MipstreamStreamer streamer;
    info.workers = MIPSTREAM_WORKERS_THREADS;
    FAILS(mipstreamCreateStreamer(&info, &streamer), INVALID_ARGUMENT, "pfnStartJob");
    info.pfnStartJob = refuse_thread;
    FAILS(mipstreamCreateStreamer(&info, &streamer), SYSTEM, "refused");
    info.pfnStartJob = start_thread;
    info.pJobUserData = &mutex;
    OK(mipstreamCreateStreamer(&info, &streamer));
    MipstreamTexture texture = add_texture(streamer, 64, NULL);
    UNTIL(streamer, view_of(streamer, texture).residentMip == 0);
    OK(mipstreamDestroyStreamer(streamer));
    CHECK(thread_count > 1);
    while (thread_count > 0) pthread_join(threads[--thread_count], NULL);

    info.workers = MIPSTREAM_WORKERS_MANUAL;
    info.pfnStartJob = NULL;
    OK(mipstreamCreateStreamer(&info, &streamer));
    texture = add_texture(streamer, 64, NULL);
    for (int frame = 0; frame < 20; frame++) idle_frame(streamer);
    CHECK(view_of(streamer, texture).residentMip == MIPSTREAM_NO_MIP);
    UNTIL(streamer, mipstreamRunJobs(streamer, 0.002) >= 0 && view_of(streamer, texture).residentMip == 0);
    CHECK(read_texel(streamer, texture) == texel_of(1, 0, 0));
    OK(mipstreamDestroyStreamer(streamer));
}

static struct {
    Bytes file;
    int keeps_reads, has_job_system;
    MipstreamReadRequest kept;
    MipstreamRead cancelled;
} desk;

static void MIPSTREAM_CALL begin_read(void *user, const MipstreamReadRequest *request) {
    CHECK(user == &desk && request->offset + request->size <= desk.file.size && request->deadlineSeconds >= 0);
    if (desk.keeps_reads) {
        desk.kept = *request;
    } else {
        OK(mipstreamCompleteRead(request->read, VK_TRUE, desk.file.data + request->offset));
        FAILS(mipstreamCompleteRead(request->read, VK_TRUE, NULL), STALE_HANDLE, "read");
    }
}

static void MIPSTREAM_CALL cancel_read(void *user, MipstreamRead read) {
    (void)user;
    desk.cancelled = read;
}

/* It never gets round to a job, so mipstreamRunJobs does the work. */
static VkBool32 MIPSTREAM_CALL shelve_job(void *user, MipstreamJob job, MipstreamJobKind kind, const char *name) {
    (void)user, (void)job, (void)kind, (void)name;
    CHECK(desk.has_job_system);
    return VK_TRUE;
}

static void complete_reads(MipstreamWorkers workers, PFN_mipstreamStartJob start_job) {
    MipstreamStreamerCreateInfo info = streamer_info();
    MipstreamStreamer streamer;
    info.workers = workers;
    info.pfnStartJob = start_job;
    memset(&desk, 0, sizeof desk);
    desk.has_job_system = 1;
    OK(mipstreamCreateStreamer(&info, &streamer));
    desk.file = make_dds(256, 2);
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.size = desk.file.size;
    source.pfnBeginRead = begin_read;
    source.pfnCancelRead = cancel_read;
    source.pUserData = &desk;
    MipstreamTexture texture;
    OK(mipstreamAddTextureWithValue(streamer, &source, NULL, 77, &texture));
    settle(streamer, NULL);
    CHECK(read_texel(streamer, texture) == texel_of(2, 2, 0) && view_of(streamer, texture).userValue == 77);

    desk.keeps_reads = 1;
    OK(mipstreamRequestMip(streamer, texture, 1));
    UNTIL(streamer, mipstreamRunJobs(streamer, 0.01) >= 0 && desk.kept.read);
    CHECK(desk.kept.priority == MIPSTREAM_READ_PRIORITY_VISIBLE);
    OK(mipstreamCompleteRead(desk.kept.read, VK_FALSE, NULL));
    desk.kept.read = VK_NULL_HANDLE;
    UNTIL(streamer, mipstreamRunJobs(streamer, 0.01) >= 0 && desk.kept.read);
    CHECK(await_event(streamer, MIPSTREAM_EVENT_TYPE_FAILED).userValue == 77);
    OK(mipstreamDestroyStreamer(streamer));
    desk.has_job_system = 0;
    CHECK(desk.cancelled == desk.kept.read);
    memset(desk.kept.pDestination, 1, desk.kept.size);
    OK(mipstreamCompleteRead(desk.kept.read, VK_TRUE, NULL));
    free(desk.file.data);
}

void a_read_completes_at_once_twice_or_after_its_streamer(void) {
    complete_reads(MIPSTREAM_WORKERS_MANUAL, NULL);
    complete_reads(MIPSTREAM_WORKERS_JOBS, shelve_job);
}

void a_pack_hands_out_textures_by_name(void) {
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pPath = "version-1.pack";
    MipstreamPack pack;
    OK(mipstreamOpenPack(&source, &pack));
    MipstreamPackInfo info;
    OK(mipstreamGetPackInfo(pack, &info, sizeof info));
    CHECK(info.textureCount == 4 && info.hostBytes > 0);

    const MipstreamStreamer streamer = new_streamer();
    MipstreamTexture texture;
    source.pPath = NULL;
    source.pack = pack;
    source.pName = "absent";
    FAILS(mipstreamAddTexture(streamer, &source, NULL, &texture), INVALID_ARGUMENT, "absent");
    FAILS(mipstreamGetPackTextureName(pack, 4, &source.pName), INVALID_ARGUMENT, "no texture 4");
    OK(mipstreamGetPackTextureName(pack, 0, &source.pName));
    CHECK(!strcmp(source.pName, "cube.dds"));
    OK(mipstreamAddTexture(streamer, &source, NULL, &texture));
    OK(mipstreamClosePack(pack));
    FAILS(mipstreamClosePack(pack), STALE_HANDLE, "pack");
    settle(streamer, NULL);
    CHECK(view_of(streamer, texture).viewType == VK_IMAGE_VIEW_TYPE_CUBE && view_of(streamer, texture).residentMip == 0);
    OK(mipstreamDestroyStreamer(streamer));
}

void a_material_is_used_in_bulk_from_the_games_frame(void) {
    const MipstreamStreamer streamer = new_streamer();
    const MipstreamMaterialTexture textures[] = {{add_texture(streamer, 512, NULL), 1}, {add_texture(streamer, 512, NULL), 4}};
    MipstreamUseInfo infos[] = {wall(textures[0].texture), wall(VK_NULL_HANDLE)};
    OK(mipstreamAddMaterial(streamer, LENGTH(textures), textures, &infos[0].material));
    infos[1].material = infos[0].material;
    MipstreamUse uses[2];
    FAILS(mipstreamAddUses(streamer, 2, infos, uses), INVALID_ARGUMENT, "not both");
    infos[0].texture = VK_NULL_HANDLE;

    uint64_t game_frames[2];
    OK(mipstreamBeginGameFrame(streamer, &game_frames[0]));
    OK(mipstreamBeginGameFrame(streamer, &game_frames[1]));
    OK(mipstreamAddUses(streamer, 2, infos, uses));
    const MipstreamView camera = camera_for(0);
    for (uint32_t drawn = 0; drawn < 2; drawn++) {
        MipstreamFrame frame;
        OK(mipstreamUpdateFor(streamer, game_frames[drawn], 1, &camera, rig.clock += 0.01, &frame, sizeof frame));
        OK(mipstreamSkipFrame(streamer));
        OK(mipstreamStreamAll(streamer, NULL, 0));
        CHECK(view_of(streamer, textures[0].texture).residentMip == (drawn ? 0 : 3));
        CHECK(view_of(streamer, textures[1].texture).residentMip == (drawn ? 2 : 3));
    }
    OK(mipstreamRemoveUses(streamer, 2, uses));
    FAILS(mipstreamRemoveUses(streamer, 1, uses), STALE_HANDLE, "use");
    OK(mipstreamRemoveMaterial(streamer, infos[0].material));
    FAILS(mipstreamAddUses(streamer, 1, infos, uses), STALE_HANDLE, "material");
    OK(mipstreamDestroyStreamer(streamer));
}

static void *MIPSTREAM_CALL allocate_nothing(void *user, size_t size, size_t alignment) {
    (void)user, (void)size, (void)alignment;
    return NULL;
}

static void MIPSTREAM_CALL free_nothing(void *user, void *memory, size_t size) { (void)user, (void)memory, (void)size; }

void the_fixed_mode_tells_its_total_and_refuses_more(void) {
    FAILS(mipstreamSetHostAllocator(allocate_nothing, free_nothing, NULL), INVALID_ARGUMENT, "already");
    MipstreamStreamerCreateInfo info = streamer_info();
    MipstreamHostBytes most;
    FAILS(mipstreamGetHostMemory(&info, &most), INVALID_ARGUMENT, "max_textures");
    const MipstreamSetting limits[] = {{"max_textures", "1"}, {"max_uses", "0"}, {"max_requests", "0"}};
    info.pSettings = limits;
    info.settingCount = LENGTH(limits);
    info.forDesktop = VK_TRUE;
    OK(mipstreamGetHostMemory(&info, &most));
    MipstreamStreamer streamer;
    OK(mipstreamCreateStreamer(&info, &streamer));
    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.pPath = "absent.dds";
    MipstreamTexture texture;
    OK(mipstreamAddTexture(streamer, &source, NULL, &texture));
    FAILS(mipstreamAddTexture(streamer, &source, NULL, &texture), LIMIT_REACHED, "max_textures");
    const MipstreamStats stats = stats_of(streamer);
    CHECK(stats.hostBytes.staging > 0 && stats.hostBytes.total < most.total && stats.poolAllocatedBytes < info.poolSize);
    OK(mipstreamDestroyStreamer(streamer));
}

static uint64_t MIPSTREAM_CALL begin_zone(void *updates, const char *name) {
    return !strcmp(name, "mipstream::update") ? ++*(uint64_t *)updates : 0;
}

static void MIPSTREAM_CALL end_zone(void *updates, uint64_t zone) {
    if (zone) *(uint64_t *)updates += 10 * zone;
}

void zones_reach_a_profiler(void) {
    static uint64_t updates;
    const MipstreamStreamer streamer = new_streamer();
    FAILS(mipstreamSetProfilerCallbacks(begin_zone, NULL, NULL), INVALID_ARGUMENT, "both");
    OK(mipstreamSetProfilerCallbacks(begin_zone, end_zone, &updates));
    idle_frame(streamer);
    OK(mipstreamSetProfilerCallbacks(NULL, NULL, NULL));
    idle_frame(streamer);
    CHECK(updates == 11);
    OK(mipstreamDestroyStreamer(streamer));
}
