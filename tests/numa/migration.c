/* Pages move when, and only where, they should. */
#include "guest.h"

enum { PAGES = 2048 };

static bool has_huge_pages(void) {
    char line[256];
    long kilobytes = 0;
    FILE *summary = fopen("/proc/self/smaps_rollup", "r");
    while (fgets(line, sizeof line, summary)) sscanf(line, "AnonHugePages: %ld", &kilobytes);
    fclose(summary);
    return kilobytes >= PAGES / 2 * PAGE / 1024;
}

/* Memory on one node, in huge pages, with each page's number in it. */
static char *numbered(int node) {
    char *data = fresh(PAGES);
    for (long page = 0; page < PAGES; page++) *(long *)(data + page * PAGE) = page;
    COMPARE(marcel_migrate(data, PAGES * PAGE, node), ==, 0);
    COMPARE(pages_on(data, PAGES, node), ==, PAGES);
    CHECK(has_huge_pages());
    return data;
}

static void touch(char *data, long page) { COMPARE(*(volatile long *)(data + page * PAGE), ==, page); }

void migrate(void) {
    char *data = numbered(1);
    COMPARE(marcel_migrate(data + 100 * PAGE, 1000 * PAGE, 3), ==, 0);
    for (long page = 0; page < PAGES; page++) {
        COMPARE(node_at(data + page * PAGE), ==, page >= 100 && page < 1100 ? 3 : 1);
        touch(data, page);
    }
    CHECK(munmap(data, PAGE) == 0);
    COMPARE(marcel_migrate(data, 2 * PAGE, 0), ==, EFAULT);
}

void next_touch(void) {
    char *data = numbered(2);
    int toucher[PAGES];
    COMPARE(marcel_migrate_on_next_touch(data, PAGES * PAGE), ==, 0);
#pragma omp parallel
    {
        pin_to(omp_get_thread_num());
#pragma omp for schedule(static, 3)
        for (long page = 0; page < PAGES - 10; page++) {
            touch(data, page);
            toucher[page] = node_here();
        }
#pragma omp single
        marcel_cancel_next_touch(data, PAGES * PAGE);
        for (long page = 0; page < PAGES; page++) touch(data, page);
    }
    for (long page = 0; page < PAGES; page++)
        COMPARE(node_at(data + page * PAGE), ==, page < PAGES - 10 ? toucher[page] : 2);
    for (int node = 0; node < NODES; node++) COMPARE(pages_on(data, PAGES, node), >, 0);
}

/* Touching every other page takes two mappings each. */
void next_touch_past_map_limit(void) {
    char *data = numbered(2);
    stay_on(1);
    COMPARE(marcel_migrate_on_next_touch(data, PAGES * PAGE), ==, 0);
    /* Shared mappings never merge. This leaves some 500 of the 65,530. */
    for (int i = 0; i < 65000; i++)
        CHECK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    for (long page = 0; page < PAGES; page += 2) touch(data, page);
    for (long page = 1; page < PAGES; page += 2) touch(data, page);
    int moved = pages_on(data, PAGES, 1);
    CHECK(moved > 1 && moved < PAGES);
}

void next_touch_after_fork(void) {
    char *data = numbered(2);
    stay_on(3);
    COMPARE(marcel_migrate_on_next_touch(data, PAGES * PAGE), ==, 0);
    pid_t child = fork();
    if (child) reap(child);
    for (long page = 0; page < PAGES; page++) touch(data, page);
    if (!child) _exit(0);
    COMPARE(pages_on(data, PAGES, 3), ==, PAGES);
}

/* Eight threads on four nodes. When some of them grow heavy the others move, and so do their pages. */
void pages_follow(void) {
    enum { THREADS = 8, EACH = PAGES / THREADS };
    char *data = numbered(0);
    int homes[2][THREADS];
#pragma omp parallel num_threads(THREADS)
    {
        int me = omp_get_thread_num();
        char *mine = data + (long)me * EACH * PAGE;
        COMPARE(marcel_attach_memory(mine, EACH * PAGE), ==, 0);
        for (int phase = 0; phase < 2; phase++) {
            marcel_set_load(phase && me < 3 ? 100 : 1);
#pragma omp barrier
#pragma omp barrier
            homes[phase][me] = marcel_current_node();
#pragma omp barrier
#pragma omp master
            for (long thread = 0; thread < THREADS; thread++)
                while (pages_on(data + thread * EACH * PAGE, EACH, homes[phase][thread]) < EACH)
                    usleep(20000);
#pragma omp barrier
        }
    }
    CHECK(memcmp(homes[0], homes[1], sizeof homes[0]));
    for (long page = 0; page < PAGES; page++) touch(data, page);
}

static atomic_bool has_moved;
static atomic_int checked;

static void *await_pages(void *quarter) {
    while (!has_moved) marcel_sleep(0.02);
    marcel_sleep(0.02);
    COMPARE(pages_on(quarter, PAGES / NODES, node_here()), ==, PAGES / NODES);
    /* The end of a thread changes the placement. */
    for (checked++; checked < 2 * NODES;) marcel_sleep(0.02);
    return NULL;
}

/* Four bubbles of two threads, all with their memory on one node. */
void pages_follow_bubbles(void) {
    enum { QUARTER = PAGES / NODES * PAGE };
    char *data = numbered(1);
    marcel_bubble_t all, zones[NODES];
    marcel_t threads[2 * NODES];
    CHECK(marcel_bubble_create(&all) == 0);
    for (int zone = 0; zone < NODES; zone++)
        CHECK(!marcel_bubble_create(&zones[zone]) && !marcel_bubble_insert_bubble(all, zones[zone]));
    for (int i = 0; i < 2 * NODES; i++) {
        marcel_attr_t attributes = {.bubble = zones[i / 2]};
        CHECK(marcel_create(&threads[i], &attributes, await_pages, data + i / 2 * QUARTER) == 0);
    }
    for (int zone = 0; zone < NODES; zone++)
        CHECK(marcel_bubble_attach_memory(zones[zone], data + zone * QUARTER, QUARTER) == 0);
    for (int node = 0; node < NODES; node++)
        while (pages_on(data, PAGES, node) != PAGES / NODES) usleep(20000);
    has_moved = true;
    for (int i = 0; i < 2 * NODES; i++) CHECK(marcel_join(threads[i], NULL) == 0);
    COMPARE(marcel_thread_attach_memory(threads[0], data, 1), ==, ESRCH);
}

/* The policy has no say over a thread that has pinned itself, and must not take its pages away. */
void pages_stay_with_pinned_thread(void) {
    stay_on(0);
    char *data = omp_locality_domain_allocate_on_node(16, PAGE, 0);
#pragma omp parallel num_threads(NODES)
    {
        bool is_owner = omp_get_thread_num() == 1;
        if (is_owner) pin_to(0);
        marcel_set_load(1);
        for (int barriers = 0; barriers < 3; barriers++) {
#pragma omp barrier
        }
        if (is_owner) {
            COMPARE(marcel_attach_memory(data, 16 * PAGE), ==, 0);
            usleep(500000);
            COMPARE(node_here(), ==, 0);
            COMPARE(pages_on(data, 16, 0), ==, 16);
        }
    }
}

/* Thread 0 stays where the program is. The others attach memory on the other nodes, and then trade
   nodes, so that the kernel cannot have put them in the right places by chance. */
void threads_prefer_their_memory(void) {
    stay_on(0);
#pragma omp parallel num_threads(NODES)
    for (int turn = 0; turn < 2; turn++) {
        int me = omp_get_thread_num(), wanted = me ? (me + turn) % (NODES - 1) + 1 : 0;
        char *mine = omp_locality_domain_allocate_on_node(16, PAGE, wanted);
#pragma omp barrier
        COMPARE(marcel_attach_memory(mine, 16 * PAGE), ==, 0);
        /* One thread places the team after the first barrier, and the others follow at a later one. */
        for (int barriers = 0; barriers < 3; barriers++) {
#pragma omp barrier
        }
        COMPARE(node_here(), ==, wanted);
        usleep(500000);
        COMPARE(pages_on(mine, 16, wanted), ==, 16);
        marcel_detach_memory(mine, 16 * PAGE);
    }
}
