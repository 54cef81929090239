/* Runs every test of the C API on the first Vulkan device. It writes files into the current folder, which has
 * a copy of tests/stored/version-1.pack. */
#include "rig.h"

#define RUN(test)        \
    {                    \
        void test(void); \
        puts(#test);     \
        fflush(stdout);  \
        test();          \
    }

int main(void) {
    open_rig();
    RUN(a_streamer_is_refused_for_what_it_lacks)
    RUN(every_call_refuses_a_null_or_stale_streamer)
    RUN(null_stale_and_foreign_handles_are_errors)
    RUN(null_pointers_and_bad_values_are_errors)
    RUN(an_older_callers_structs_work)
    RUN(a_newer_callers_structs_work)
    RUN(threads_may_call_while_the_streamer_is_destroyed)
    RUN(mips_follow_the_camera)
    RUN(every_projection_gives_its_level)
    RUN(uses_and_levels_steer_the_need)
    RUN(options_and_requests_steer_a_texture)
    RUN(tickets_load_and_cancel)
    RUN(a_blocking_call_says_what_is_missing)
    RUN(frames_close_in_each_way)
    RUN(a_mesh_is_measured)
    RUN(a_stretched_mesh_follows_the_views_anisotropy)
    RUN(a_shader_table_gives_a_set)
    RUN(every_kind_of_source_loads)
    RUN(a_reader_with_no_release_ends_with_its_streamer)
    RUN(failures_become_events)
    RUN(a_layout_describes_packed_levels)
    RUN(a_source_is_replaced)
    RUN(the_pool_comes_from_callbacks_or_a_range)
    RUN(an_elastic_pool_gives_blocks_back)
    RUN(a_reservation_holds_a_buffer)
    RUN(settings_and_the_console_go_by_name)
    RUN(stats_and_reports_agree)
    RUN(the_log_reaches_its_callback)
    RUN(a_trace_is_recorded)
    RUN(the_caller_creates_the_threads_or_runs_the_work_itself)
    RUN(a_read_completes_at_once_twice_or_after_its_streamer)
    RUN(a_pack_hands_out_textures_by_name)
    RUN(a_material_is_used_in_bulk_from_the_games_frame)
    RUN(the_fixed_mode_tells_its_total_and_refuses_more)
    RUN(zones_reach_a_profiler)
    close_rig();
    return 0;
}
