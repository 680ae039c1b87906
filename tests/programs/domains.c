/* Binding that nobody asked for. Run on two CPUs that are described as two nodes. */
#include "check.h"
#include <marcel.h>
#include <sched.h>

static int own_cpus(void) {
    cpu_set_t mask;
    CHECK(!sched_getaffinity(0, sizeof mask, &mask));
    return CPU_COUNT(&mask);
}

static void confine(int cpu) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    CHECK(!sched_setaffinity(0, sizeof one, &one));
}

/* Gives both threads of a region this load. Returns how many CPUs the second may then use. */
static int member_cpus(int load) {
    int cpus = 0;
#pragma omp parallel num_threads(2)
    {
        marcel_set_load(load);
#pragma omp barrier
        if (omp_get_thread_num() == 1) cpus = own_cpus();
    }
    COMPARE(own_cpus(), ==, omp_get_num_procs());
    return cpus;
}

/* Other tests may make the runtime give a node up for a while. */
static void await_binding(int load) {
    while (member_cpus(load) != 1) usleep(1000);
}

static void flat_team(void) {
    marcel_current_pu();
    for (int round = 0; round < 20; round++) COMPARE(member_cpus(0), ==, omp_get_num_procs());
}

static void *nothing(void *unused) { return unused; }

static void *unrelated_caller(void *unused) {
    marcel_bubble_t bubble;
    marcel_t thread;
    CHECK(!marcel_bubble_create(&bubble));
    CHECK(!marcel_create(&thread, &(marcel_attr_t){.bubble = bubble}, nothing, NULL));
    CHECK(!marcel_join(thread, NULL));
    team_size(2);
    return unused;
}

static void hinted_team(void) {
    pthread_t other;
    await_binding(1);
    CHECK(!pthread_create(&other, NULL, unrelated_caller, NULL) && !pthread_join(other, NULL));
    await_binding(1);
    while (member_cpus(0) != omp_get_num_procs()) usleep(1000);
}

/* The second team shares a kernel thread, which is bound. */
static void nest(void) {
    atomic_int bound = 0;
    omp_set_max_active_levels(2);
    while (bound < 2) {
        bound = 0;
#pragma omp parallel num_threads(2)
#pragma omp parallel num_threads(2)
        bound += omp_get_ancestor_thread_num(1) == 1 && own_cpus() == 1;
        COMPARE(own_cpus(), ==, omp_get_num_procs());
        usleep(1000);
    }
}

/* A thread that moves itself to the other node is left there, also when its team is freed. */
static void own_mask(void) {
    cpu_set_t all;
    CHECK(!sched_getaffinity(0, sizeof all, &all));
    await_binding(1);
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1) {
        int cpu = sched_getcpu();
        do cpu = (cpu + 1) % CPU_SETSIZE;
        while (!CPU_ISSET(cpu, &all));
        confine(cpu);
    }
    for (int round = 0; round < 20; round++) COMPARE(member_cpus(0), ==, 1);
}

static atomic_bool is_freed;

static void *compete(void *cpu) {
    confine((intptr_t)cpu);
    while (!is_freed) work(1000);
    return NULL;
}

/* The thread is freed though it never calls the runtime, and is bound again afterwards. */
static void contended(void) {
    await_binding(1);
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1) {
        pthread_t rival;
        CHECK(!pthread_create(&rival, NULL, compete, (void *)(intptr_t)sched_getcpu()));
        while (own_cpus() < omp_get_num_procs()) work(1000);
        is_freed = true;
        CHECK(!pthread_join(rival, NULL));
    }
    while (member_cpus(1) != 1) work(100000);
}

SCENARIOS(SCENARIO(flat_team), SCENARIO(hinted_team), SCENARIO(nest), SCENARIO(own_mask),
          SCENARIO(contended))
