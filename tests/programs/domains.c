/* Binding that nobody asked for. Run on two CPUs that are described as two nodes. */
#include "check.h"
#include <dirent.h>
#include <marcel.h>
#include <sched.h>

static int own_cpus(void) {
    cpu_set_t mask;
    CHECK(!sched_getaffinity(0, sizeof mask, &mask));
    return CPU_COUNT(&mask);
}

/* Thread 0 is the caller. */
static void confine(pid_t thread, int cpu) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    CHECK(!sched_setaffinity(thread, sizeof one, &one));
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

static char data[4096] = {1};

static void *attach_and_detach(void *unused) {
    CHECK(!marcel_attach_memory(data, sizeof data));
    marcel_detach_memory(data, sizeof data);
    return unused;
}

/* Data is a reason to bind only the team that it is attached to. */
static void attached_data(void) {
    pthread_t other;
    CHECK(!pthread_create(&other, NULL, attach_and_detach, NULL) && !pthread_join(other, NULL));
    flat_team();
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1) CHECK(!marcel_attach_memory(data, sizeof data));
    await_binding(0);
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
        confine(0, cpu);
    }
    for (int round = 0; round < 20; round++) COMPARE(member_cpus(0), ==, 1);
}

static atomic_bool is_freed;

static void *compete(void *cpu) {
    confine(0, (intptr_t)cpu);
    while (!is_freed) work(1000);
    return NULL;
}

/* The thread is freed though it never calls the runtime, and is bound again afterwards, also if the
   process was idle for long enough to end the watch. */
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
    usleep(400000);
    while (member_cpus(1) != 1) work(100000);
}

/* As `taskset --all-tasks` does, to the very CPU that the thread is bound to. */
static void narrowed_process(void) {
    await_binding(1);
    atomic_bool is_over = false;
#pragma omp parallel num_threads(2)
    if (omp_get_thread_num() == 1) {
        int cpu = sched_getcpu();
        DIR *threads = opendir("/proc/self/task");
        CHECK(threads);
        for (struct dirent *entry; (entry = readdir(threads));)
            if (atoi(entry->d_name)) confine(atoi(entry->d_name), cpu);
        closedir(threads);
        /* The two contend for longer than the monitor needs to notice. */
        for (double end = omp_get_wtime() + 0.5; omp_get_wtime() < end;) COMPARE(own_cpus(), ==, 1);
        is_over = true;
    } else {
        while (!is_over) work(1000);
    }
}

SCENARIOS(SCENARIO(flat_team), SCENARIO(hinted_team), SCENARIO(nest), SCENARIO(own_mask),
          SCENARIO(attached_data), SCENARIO(contended), SCENARIO(narrowed_process))
