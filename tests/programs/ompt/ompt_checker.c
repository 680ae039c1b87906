/* A tool for any program. It checks what OMPT promises: that events nest on each thread and come under
   that thread's TLS, that the inquiries agree with them, and that return addresses and frames agree with
   the unwinder. At the end it writes how often each kind of event came to the file OMPT_COUNTS. */
#include "check.h"
#include <dlfcn.h>
#include <execinfo.h>
#include <omp-tools.h>

static ompt_get_thread_data_t get_thread_data;
static ompt_get_task_info_t get_task_info;
static ompt_get_parallel_info_t get_parallel_info;
static ompt_get_state_t get_state;
static ompt_get_task_memory_t get_task_memory;
static void *runtime, *tool;

enum topic { THREAD, THREAD_END, REGION, IMPLICIT, CREATE, SCHEDULE, SYNC, WAIT, WORK, MASKED, REDUCTION,
             INIT, ACQUIRE, ACQUIRED, RELEASED, NEST, DESTROY, DEPEND, PAIR, CHUNK, CANCEL, FLUSH, ERROR,
             PROMISE, TOPICS };
static const char *const NAMES[TOPICS] = {
    "thread", "thread_end", "region", "implicit", "create", "schedule", "sync", "wait", "work", "masked",
    "reduction", "init", "acquire", "acquired", "released", "nest", "destroy", "depend", "pair", "chunk",
    "cancel", "flush", "error", "promise"};
static atomic_long counts[TOPICS][0x80];

/* What has begun on a thread and has not ended. */
struct scope {
    enum topic topic;
    int kind;
    const void *owner;
    struct scope *outer;
};
static _Thread_local struct scope *innermost;
static _Thread_local ompt_data_t *own;

struct region {
    const void *address;
    atomic_int running;
};

enum stage { NEW, CREATED, STARTED, DETACHED, COMPLETE };

static void count(enum topic topic, int kind) {
    CHECK(own && own == get_thread_data() && own->ptr == &own);
    CHECK(kind >= 0 && kind < 0x80);
    counts[topic][kind]++;
}

static void step(enum topic topic, int kind, ompt_scope_endpoint_t edge, const void *owner) {
    if (edge == ompt_scope_begin) {
        count(topic, kind);
        struct scope *scope = malloc(sizeof *scope);
        *scope = (struct scope){topic, kind, owner, innermost};
        innermost = scope;
    } else {
        struct scope *scope = innermost;
        CHECK(scope && edge == ompt_scope_end);
        COMPARE(scope->topic * 1000 + scope->kind, ==, topic * 1000 + kind);
        CHECK(scope->owner == owner);
        innermost = scope->outer;
        free(scope);
    }
}

static void *object_of(const void *address) {
    struct dl_find_object found;
    return _dl_find_object((void *)address, &found) ? NULL : found.dlfo_link_map;
}

/* A tail call from a region's function leaves an address in the runtime. */
static bool is_caller(const void *address) {
    void *frames[64];
    for (int i = 0, depth = backtrace(frames, COUNT(frames)); i < depth; i++) {
        if (frames[i] == address) return true;
        if (object_of(frames[i]) != runtime && object_of(frames[i]) != tool) break;
    }
    return false;
}

static void check_running(const ompt_data_t *region, const ompt_data_t *task) {
    ompt_data_t *its_region, *running, *innermost_region;
    COMPARE(get_task_info(0, NULL, &running, NULL, &its_region, NULL), ==, 2);
    COMPARE(get_parallel_info(0, &innermost_region, NULL), ==, 2);
    CHECK(running == task && its_region == innermost_region && (!region || region == its_region));
}

static void check_call(const ompt_data_t *task, const ompt_frame_t *frame, const void *address) {
    check_running(NULL, task);
    CHECK(is_caller(address));
    CHECK(frame->enter_frame.ptr > __builtin_frame_address(0));
    CHECK(!frame->exit_frame.ptr || frame->exit_frame.ptr >= frame->enter_frame.ptr);
}

static void on_thread_begin(ompt_thread_t kind, ompt_data_t *thread) {
    CHECK(!own && !thread->ptr);
    own = thread;
    thread->ptr = &own;
    count(THREAD, kind);
}

static void on_thread_end(ompt_data_t *thread) {
    CHECK(thread == own && !innermost);
    count(THREAD_END, 0);
    own = NULL;
}

static void on_parallel_begin(ompt_data_t *task, const ompt_frame_t *frame, ompt_data_t *data,
                              unsigned requested, int flags, const void *address) {
    check_call(task, frame, address);
    CHECK(!data->ptr && requested > 0);
    struct region *region = data->ptr = calloc(1, sizeof *region);
    region->address = address;
    step(REGION, !!(flags & ompt_parallel_league), ompt_scope_begin, data);
}

static void on_parallel_end(ompt_data_t *data, ompt_data_t *task, int flags, const void *address) {
    struct region *region = data->ptr;
    check_running(NULL, task);
    CHECK(region->address == address && !region->running);
    step(REGION, !!(flags & ompt_parallel_league), ompt_scope_end, data);
    free(region);
}

static void on_implicit_task(ompt_scope_endpoint_t edge, ompt_data_t *data, ompt_data_t *task,
                             unsigned size, unsigned index, int flags) {
    check_running(data, task);
    step(IMPLICIT, flags, edge, task);
    if (edge == ompt_scope_begin) {
        CHECK(!task->ptr && (index < size || (flags == ompt_task_initial && index == 1)));
        task->ptr = data->ptr;
    }
    struct region *region = task->ptr;
    if (region) region->running += edge == ompt_scope_begin ? 1 : -1;
}

static void on_task_create(ompt_data_t *parent, const ompt_frame_t *frame, ompt_data_t *task, int flags,
                           int has_dependences, const void *address) {
    (void)has_dependences;
    check_call(parent, frame, address);
    COMPARE(task->value, ==, NEW);
    task->value = CREATED;
    count(CREATE, (flags & 0x1f) | (flags & ompt_task_undeferred ? 0x40 : 0));
}

static void on_task_schedule(ompt_data_t *prior, ompt_task_status_t status, ompt_data_t *next) {
    count(SCHEDULE, status);
    if (status == ompt_task_switch || status == ompt_task_yield) {
        COMPARE(next->value, ==, CREATED);
        next->value = STARTED;
        void *memory;
        size_t size;
        CHECK(!get_task_memory(&memory, &size, 0) && !memory == !size);
        step(SCHEDULE, 0, ompt_scope_begin, next);
    } else if (status == ompt_task_early_fulfill) {
        CHECK(prior->value == CREATED || prior->value == STARTED);
    } else if (status == ompt_task_late_fulfill || status == ompt_taskwait_complete) {
        COMPARE(prior->value, ==, status == ompt_task_late_fulfill ? DETACHED : CREATED);
        prior->value = COMPLETE;
    } else {
        prior->value = status == ompt_task_detach ? DETACHED : COMPLETE;
        step(SCHEDULE, 0, ompt_scope_end, prior);
    }
}

static void on_sync_region(ompt_sync_region_t kind, ompt_scope_endpoint_t edge, ompt_data_t *region,
                           ompt_data_t *task, const void *address) {
    check_running(region, task);
    CHECK(kind == ompt_sync_region_barrier_implicit_parallel || is_caller(address));
    step(SYNC, kind, edge, task);
}

static void on_wait(ompt_sync_region_t kind, ompt_scope_endpoint_t edge, ompt_data_t *region,
                    ompt_data_t *task, const void *address) {
    (void)region, (void)address;
    int state = get_state(NULL);
    COMPARE(state >= ompt_state_wait_barrier_implicit_parallel && state <= ompt_state_wait_taskgroup, ==,
            edge == ompt_scope_begin);
    step(WAIT, kind, edge, task);
}

/* GCC's combined constructs have the region's address, and its `single` ends at some later call. */
static void on_work(ompt_work_t kind, ompt_scope_endpoint_t edge, ompt_data_t *region, ompt_data_t *task,
                    uint64_t amount, const void *address) {
    (void)amount;
    check_running(region, task);
    struct region *around = region->ptr;
    CHECK(edge == ompt_scope_end || is_caller(address) || address == around->address);
    step(WORK, kind, edge, task);
}

static void on_masked(ompt_scope_endpoint_t edge, ompt_data_t *region, ompt_data_t *task, const void *address) {
    check_running(region, task);
    CHECK(is_caller(address));
    step(MASKED, 0, edge, task);
}

static void on_reduction(ompt_sync_region_t kind, ompt_scope_endpoint_t edge, ompt_data_t *region,
                         ompt_data_t *task, const void *address) {
    check_running(region, task);
    CHECK(is_caller(address));
    step(REDUCTION, kind, edge, task);
}

static void on_mutex(enum topic topic, int kind, const void *address) {
    CHECK(is_caller(address));
    count(topic, kind);
}

static void on_init(ompt_mutex_t kind, unsigned hint, unsigned how, ompt_wait_id_t id, const void *address) {
    CHECK(how && id);
    on_mutex(INIT, kind + 10 * hint, address);
}

static void on_acquire(ompt_mutex_t kind, unsigned hint, unsigned how, ompt_wait_id_t id, const void *address) {
    (void)hint, (void)how;
    ompt_wait_id_t awaited;
    if (kind != ompt_mutex_test_lock && kind != ompt_mutex_test_nest_lock)
        CHECK((get_state(&awaited) & ~7) == ompt_state_wait_mutex && awaited == id);
    on_mutex(ACQUIRE, kind, address);
}

#define MUTEX_CALLBACK(name, topic) \
    static void name(int kind, ompt_wait_id_t id, const void *address) { \
        CHECK(id && (get_state(NULL) & ~7) != ompt_state_wait_mutex); \
        on_mutex(topic, kind, address); \
    }
MUTEX_CALLBACK(on_acquired, ACQUIRED)
MUTEX_CALLBACK(on_released, RELEASED)
MUTEX_CALLBACK(on_nest_lock, NEST)
MUTEX_CALLBACK(on_destroy, DESTROY)

static void on_dependences(ompt_data_t *task, const ompt_dependence_t *items, int length) {
    CHECK(task && length > 0);
    for (int i = 0; i < length; i++) count(DEPEND, items[i].dependence_type);
}

static void on_task_dependence(ompt_data_t *first, ompt_data_t *second) {
    CHECK(first->value != COMPLETE && second->value == CREATED);
    count(PAIR, 0);
}

/* It adds up the iterations. */
static void on_dispatch(ompt_data_t *region, ompt_data_t *task, ompt_dispatch_t kind, ompt_data_t instance) {
    check_running(region, task);
    counts[CHUNK][kind] += kind == ompt_dispatch_section ? 1 : ((ompt_dispatch_chunk_t *)instance.ptr)->iterations;
}

static void on_cancel(ompt_data_t *task, int flags, const void *address) {
    check_running(NULL, task);
    CHECK(flags & ompt_cancel_discarded_task || is_caller(address));
    count(CANCEL, flags);
}

static void on_flush(ompt_data_t *thread, const void *address) {
    CHECK(thread == own && is_caller(address));
    count(FLUSH, 0);
}

static void on_error(ompt_severity_t severity, const char *message, size_t length, const void *address) {
    CHECK(strlen(message) == length && is_caller(address));
    count(ERROR, severity);
}

static int on_control_tool(uint64_t command, uint64_t modifier, void *argument, const void *address) {
    CHECK(is_caller(address) && !argument);
    return 10 * command + modifier;
}

static int initialize(ompt_function_lookup_t lookup, int device, ompt_data_t *data) {
    COMPARE(device, ==, omp_get_initial_device());
    data->ptr = counts;
    get_thread_data = (ompt_get_thread_data_t)lookup("ompt_get_thread_data");
    get_task_info = (ompt_get_task_info_t)lookup("ompt_get_task_info");
    get_parallel_info = (ompt_get_parallel_info_t)lookup("ompt_get_parallel_info");
    get_state = (ompt_get_state_t)lookup("ompt_get_state");
    get_task_memory = (ompt_get_task_memory_t)lookup("ompt_get_task_memory");
    runtime = object_of(lookup), tool = object_of(initialize);
    /* The first unwinding loads a library. */
    is_caller(NULL);

    ompt_set_callback_t set = (ompt_set_callback_t)lookup("ompt_set_callback");
#define SET(event, function) \
    counts[PROMISE][ompt_callback_##event] = set(ompt_callback_##event, (ompt_callback_t)function)
    SET(thread_begin, on_thread_begin);
    SET(thread_end, on_thread_end);
    SET(parallel_begin, on_parallel_begin);
    SET(parallel_end, on_parallel_end);
    SET(implicit_task, on_implicit_task);
    SET(task_create, on_task_create);
    SET(task_schedule, on_task_schedule);
    SET(sync_region, on_sync_region);
    SET(sync_region_wait, on_wait);
    SET(work, on_work);
    SET(masked, on_masked);
    SET(reduction, on_reduction);
    SET(dispatch, on_dispatch);
    SET(lock_init, on_init);
    SET(lock_destroy, on_destroy);
    SET(nest_lock, on_nest_lock);
    SET(mutex_acquire, on_acquire);
    SET(mutex_acquired, on_acquired);
    SET(mutex_released, on_released);
    SET(dependences, on_dependences);
    SET(task_dependence, on_task_dependence);
    SET(cancel, on_cancel);
    SET(flush, on_flush);
    SET(error, on_error);
    SET(control_tool, on_control_tool);
    COMPARE(set(0, NULL), ==, ompt_set_error);
    COMPARE(set(ompt_callback_target_map, NULL), ==, ompt_set_never);
    return 1;
}

/* A forked child comes here too, before its parent. */
static void finalize(ompt_data_t *data) {
    CHECK(data->ptr == counts);
    const char *path = getenv("OMPT_COUNTS");
    FILE *out = path ? fopen(path, "a") : NULL;
    if (!out) return;
    for (int topic = 0; topic < TOPICS; topic++)
        for (int kind = 0; kind < COUNT(counts[0]); kind++)
            if (counts[topic][kind]) fprintf(out, "%s/%d=%ld ", NAMES[topic], kind, counts[topic][kind]);
    fputc('\n', out);
    fclose(out);
}

ompt_start_tool_result_t *ompt_start_tool(unsigned version, const char *runtime_version) {
    static ompt_start_tool_result_t result = {initialize, finalize, {0}};
    CHECK(version >= 201611 && *runtime_version);
    return &result;
}
