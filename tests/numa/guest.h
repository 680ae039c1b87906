/* What the checks share. They ask the kernel, never Marcel, where pages and threads are. */
#ifndef GUEST_H
#define GUEST_H

#include "check.h"
#include <marcel.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* Node n has CPUs 2n and 2n + 1. Most checks are confined to the first of each. */
enum { NODES = 4, CPUS = 2 * NODES, FIRST_CPUS = 0x55, ALL_CPUS = 0xff, PAGE = 4096, HUGE_PAGE = 512 * PAGE };

/* Negative for a page that has no node. */
static inline int node_at(const char *address) {
    int status;
    CHECK(syscall(SYS_move_pages, 0, 1, &address, NULL, &status, 0) == 0);
    return status;
}

static inline int pages_on(const char *data, int pages, int node) {
    int count = 0;
    for (long page = 0; page < pages; page++) count += node_at(data + page * PAGE) == node;
    return count;
}

static inline int node_here(void) {
    unsigned node;
    CHECK(getcpu(NULL, &node) == 0);
    return node;
}

static inline void confine(unsigned long mask) {
    CHECK(syscall(SYS_sched_setaffinity, 0, sizeof mask, &mask) == 0);
}

static inline void pin_to(int node) { confine(1 << 2 * node); }

/* Binds the main thread, which Marcel never does unasked, once its team has the whole machine. */
static inline void stay_on(int node) {
    COMPARE(marcel_node_count(), ==, team_size(omp_get_max_threads()));
    pin_to(node);
}

/* Untouched memory, aligned so that the kernel can give it huge pages. */
static inline char *fresh(long pages) {
    char *start = mmap(NULL, pages * PAGE + HUGE_PAGE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start + -(uintptr_t)start % HUGE_PAGE;
}

/* allocation.c */
void on_each_node(void), interleaved(void), block_cyclic(void), block_cyclic_2d(void);
void full_node(void), sparse_nodes(void), refused(void);
/* bubbles.c */
void bt_mz_on_whole_machine(void), bt_mz_on_half_machine(void), bt_mz_crowded(void);
void nest_without_hints(void), stacks_follow(void), stacks_follow_places(void);
void two_jobs(void), team_moves_away(void);
/* migration.c */
void migrate(void), next_touch(void), next_touch_past_map_limit(void), next_touch_after_fork(void);
void pages_follow(void), pages_follow_bubbles(void);
void pages_stay_with_pinned_thread(void), threads_prefer_their_memory(void);
/* tasks.c */
void strict_tasks(void), default_tasks(void), task_affinity(void), first_touch_by_tasks(void);

#endif
