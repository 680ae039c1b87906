/* A sampling tool in the program itself, which does not export it. Its handler makes every inquiry, at
   whatever point it interrupts a thread.

   With `threads`, each thread has a timer on its own CPU time, and works until that has fired inside
   an inner region. With `process`, one fast timer interrupts whichever thread is running. */
#include "check.h"
#include <omp-tools.h>
#include <signal.h>
#include <sys/time.h>

#define ENTRY_POINTS(_) \
    _(set_callback) _(get_callback) _(enumerate_states) _(enumerate_mutex_impls) _(get_thread_data) \
    _(get_state) _(get_parallel_info) _(get_task_info) _(get_task_memory) _(get_unique_id) \
    _(get_num_procs) _(get_num_places) _(get_place_proc_ids) _(get_place_num) \
    _(get_partition_place_nums) _(get_proc_id) _(get_num_devices) _(get_target_info) _(finalize_tool)
#define DECLARE(name) static ompt_##name##_t name;
ENTRY_POINTS(DECLARE)

static bool has_own_timers, is_finalized;
static atomic_int samples, threads;
static _Thread_local volatile sig_atomic_t inner_samples;
static _Thread_local timer_t timer;

static bool is_listed(int state) {
    const char *name;
    for (int next = ompt_state_undefined; enumerate_states(next, &next, &name);)
        if (next == state) return true;
    return false;
}

static void sample(int signal) {
    (void)signal;
    ompt_wait_id_t object;
    int state = get_state(&object), regions = 0, implicit = 0, size, flags, number, numbers[2];
    ompt_data_t *data, *region;
    ompt_frame_t *frame;
    CHECK(is_listed(state));
    while (get_parallel_info(regions, &region, &size)) regions++;
    for (int level = 0; get_task_info(level, &flags, &data, &frame, &region, &number); level++) {
        implicit += !(flags & ompt_task_explicit);
        CHECK(!frame->enter_frame.ptr || !frame->exit_frame.ptr || frame->enter_frame.ptr <= frame->exit_frame.ptr);
    }
    COMPARE(implicit, ==, regions);
    if (state == ompt_state_idle) CHECK(get_thread_data() && !regions);

    void *memory;
    size_t bytes;
    uint64_t ids[3];
    CHECK(!get_task_memory(&memory, &bytes, 0) && !memory == !bytes);
    CHECK(get_unique_id() != get_unique_id() && get_num_procs() > 0 && !get_num_devices());
    CHECK(!get_target_info(&ids[0], &ids[1], &ids[2]));
    CHECK(get_place_num() < get_num_places() && get_partition_place_nums(2, numbers) <= get_num_places());
    COMPARE(get_place_proc_ids(0, 2, numbers) > 0, ==, get_num_places() > 0);
    COMPARE(get_proc_id() >= 0, ==, get_thread_data() != NULL);
    inner_samples += regions == 3 && state == ompt_state_work_parallel;
    samples++;
}

static void on_thread_begin(ompt_thread_t kind, ompt_data_t *data) {
    (void)kind;
    data->value = gettid();
    threads++;
    if (!has_own_timers) return;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGPROF, ._sigev_un._tid = gettid()};
    CHECK(!timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &timer));
    CHECK(!timer_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL));
}

static void on_thread_end(ompt_data_t *data) {
    threads--;
    if (has_own_timers) CHECK(data->value == (uint64_t)gettid() && !timer_delete(timer));
}

static int initialize(ompt_function_lookup_t lookup, int device, ompt_data_t *data) {
    (void)device, (void)data;
#define LOOK_UP(name) CHECK((name = (ompt_##name##_t)lookup("ompt_" #name)));
    ENTRY_POINTS(LOOK_UP)
    CHECK(!lookup("ompt_get_nothing"));
    set_callback(ompt_callback_thread_begin, (ompt_callback_t)on_thread_begin);
    set_callback(ompt_callback_thread_end, (ompt_callback_t)on_thread_end);
    struct sigaction action = {.sa_handler = sample, .sa_flags = SA_RESTART};
    return !sigaction(SIGPROF, &action, NULL) && !sigaction(SIGALRM, &action, NULL);
}

static void finalize(ompt_data_t *data) {
    (void)data;
    is_finalized = true;
}

ompt_start_tool_result_t *ompt_start_tool(unsigned version, const char *runtime_version) {
    static ompt_start_tool_result_t result = {initialize, finalize, {0}};
    (void)version, (void)runtime_version;
    return &result;
}

/* Its exit frame lies between its own frames and those of the runtime's caller. */
DISTINCT static void check_frame(void) {
    ompt_frame_t *frame;
    int own, number;
    COMPARE(get_task_info(0, NULL, NULL, &frame, NULL, &number), ==, 2);
    CHECK(!frame->enter_frame.ptr && frame->exit_frame.ptr > (void *)&own);
    CHECK(number == omp_get_thread_num() && get_place_num() == omp_get_place_num());
}

DISTINCT static void nest(int inner) {
#pragma omp parallel num_threads(3)
#pragma omp parallel num_threads(inner)
    {
        check_frame();
        for (inner_samples = 0; has_own_timers && !inner_samples;) work(1000);
#pragma omp task firstprivate(inner)
        {
            check_frame();
#pragma omp critical
            work(inner);
        }
    }
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    has_own_timers = !strcmp(arguments[1], "threads");
    omp_set_max_active_levels(2);
    CHECK(get_state && get_state(NULL) == ompt_state_work_serial);
    if (has_own_timers) {
        nest(3);
        COMPARE(threads, ==, 9);
    } else {
        CHECK(!setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL));
        CHECK(!setitimer(ITIMER_PROF, &(struct itimerval){{0, 100}, {0, 100}}, NULL));
        for (int round = 0; round < 50 || samples < 1000; round++) nest(2 + round % 3);
    }
    finalize_tool();
    CHECK(is_finalized && !threads);
    has_own_timers = false;
#pragma omp parallel num_threads(2)
    work(1);
    COMPARE(threads, ==, 0);
    return 0;
}
