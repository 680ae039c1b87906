/* Preloaded into BT-MZ. It takes the large blocks that an outer thread allocates for that thread's
   zones, and notes the node on which each of its inner threads starts and ends each region. At exit it
   prints how many of their zones' pages those threads had on their node, in percent. */
#include "../guest.h"
#include <dlfcn.h>
#include <sys/prctl.h>

enum { OWNERS = 16, BLOCKS = 256, SMALLEST_FIELD = 2 * PAGE };

static struct owner {
    struct {
        char *start;
        size_t bytes;
    } blocks[BLOCKS];
    int count;
    atomic_long visits[NODES];
    /* Counted when its outer region ends, before the zones are freed. */
    long pages[NODES];
} owners[OWNERS];

static _Thread_local struct owner *allocating;

void *__libc_malloc(size_t);

void *malloc(size_t bytes) {
    char *start = __libc_malloc(bytes);
    if (allocating && bytes >= SMALLEST_FIELD) {
        CHECK(allocating->count < BLOCKS);
        allocating->blocks[allocating->count].start = start;
        allocating->blocks[allocating->count++].bytes = bytes;
    }
    return start;
}

struct region {
    void (*body)(void *);
    void *data;
};

static void outer(void *argument) {
    struct region *region = argument;
    struct owner *owner = allocating = &owners[omp_get_thread_num()];
    region->body(region->data);
    allocating = NULL;
    for (int i = 0; i < owner->count; i++)
        for (size_t offset = 0; offset < owner->blocks[i].bytes; offset += PAGE) {
            int node = node_at(owner->blocks[i].start + offset);
            COMPARE(node, >=, 0);
            owner->pages[node]++;
        }
}

static void inner(void *argument) {
    struct region *region = argument;
    struct owner *owner = &owners[omp_get_ancestor_thread_num(1)];
    allocating = NULL;
    owner->visits[node_here()]++;
    region->body(region->data);
    owner->visits[node_here()]++;
}

static void (*parallel)(void (*)(void *), void *, unsigned, unsigned);

void GOMP_parallel(void (*body)(void *), void *data, unsigned threads, unsigned flags) {
    COMPARE(threads, <=, OWNERS);
    parallel(omp_get_level() ? inner : outer, &(struct region){body, data}, threads, flags);
}

__attribute__((constructor)) static void begin(void) {
    CHECK((parallel = dlsym(RTLD_NEXT, "GOMP_parallel")));
    /* The zones of a small class would share huge pages. */
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
}

__attribute__((destructor)) static void report(void) {
    double local = 0, all = 0;
    for (struct owner *owner = owners; owner < owners + OWNERS; owner++)
        for (int here = 0; here < NODES; here++)
            for (int node = 0; node < NODES; node++) {
                double meetings = (double)owner->visits[here] * owner->pages[node];
                all += meetings;
                local += node == here ? meetings : 0;
            }
    CHECK(all > 0);
    printf("local pages: %.0f\n", 100 * local / all);
}
