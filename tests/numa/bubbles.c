/* Nested teams run on the node of their pages, and leave it to another job. */
#include "guest.h"
#include <signal.h>

/* Runs BT-MZ under the probe, and returns the percentage of local pages. */
static int bt_mz(const char *scheduler, char *outer, char *inner) {
    int channel[2], share = -1;
    CHECK(pipe(channel) == 0);
    pid_t child = fork();
    if (child == 0) {
        CHECK(dup2(channel[1], STDOUT_FILENO) >= 0 && dup2(channel[1], STDERR_FILENO) >= 0);
        CHECK(!setenv("MARCEL_SCHEDULER", scheduler, 1) && !setenv("LD_PRELOAD", "/locality.so", 1));
        execl("/bt-mz", "bt-mz", "--class=W", "--steps=3", "--outer", outer, "--inner", inner, NULL);
        _exit(127);
    }
    close(channel[1]);
    char line[256];
    FILE *output = fdopen(channel[0], "r");
    while (fgets(line, sizeof line, output)) {
        sscanf(line, "local pages: %d", &share);
        if (strstr(line, "failed") || strstr(line, "bt-mz:")) fputs(line, stdout);
    }
    fclose(output);
    reap(child);
    printf("     %s x %s under %s: %d%% of pages local\n", outer, inner, scheduler, share);
    return share;
}

/* Chance alone would give a quarter. */
static void compare_schedulers(char *outer, char *inner) {
    COMPARE(bt_mz("spread", outer, inner), >=, 90);
    COMPARE(bt_mz("self", outer, inner), >=, 0);
}

void bt_mz_on_whole_machine(void) { compare_schedulers("4", "2"); }
void bt_mz_on_half_machine(void) { compare_schedulers("2", "2"); }

/* The teams that outweigh a node lend threads to others. */
void bt_mz_crowded(void) {
    COMPARE(bt_mz("spread", "4", "4"), >=, 50);
    COMPARE(bt_mz("self", "4", "4"), >=, 0);
}

static unsigned long own_cpus(void) {
    unsigned long mask = 0;
    CHECK(syscall(SYS_sched_getaffinity, 0, sizeof mask, &mask) > 0);
    return mask;
}

/* Leaves the caller on a node as if the kernel had put it there. */
static void land_on(int node) {
    confine(3 << 2 * node);
    confine(ALL_CPUS);
}

/* Teams gather where the kernel has put their masters. The program's own thread keeps its mask, and
   yet comes back when it strays. */
void nest_without_hints(void) {
    atomic_int landed = 0, bound = 0;
    omp_set_max_active_levels(2);
    marcel_node_count();
#pragma omp parallel num_threads(2)
    {
        int team = omp_get_thread_num(), node = team ? 1 : 3;
        land_on(node);
        /* A thread that slept could wake elsewhere. */
        for (landed++; landed < 2;) continue;
        while (bound != 3) {
#pragma omp parallel num_threads(2)
            if (omp_get_thread_num() == 1 && own_cpus() == 3ul << 2 * node) bound |= 1 << team;
        }
        if (team == 0) {
            land_on(0);
            while (node_here() != node) team_size(2);
            COMPARE(own_cpus(), ==, ALL_CPUS);
        }
    }
}

static _Thread_local char private[3 * PAGE] = {1};

/* The master has filled every member's TLS. */
static void check_stacks(int load) {
    int nodes = 0;
#pragma omp parallel num_threads(NODES) reduction(| : nodes)
    {
        volatile char local = 1;
        marcel_set_load(load);
        for (int barriers = 0; barriers < 3; barriers++) {
#pragma omp barrier
        }
        if (omp_get_thread_num() > 0) {
            nodes = 1 << node_here();
            COMPARE(pages_on(private, 3, node_here()), ==, 3);
            COMPARE(node_at((char *)&local), ==, node_here());
        }
    }
    COMPARE(__builtin_popcount(nodes), ==, NODES - 1);
}

void stacks_follow(void) { check_stacks(1); }
void stacks_follow_places(void) { check_stacks(0); }

static struct {
    atomic_int cpu[CPUS];
    atomic_ulong mask[CPUS];
    atomic_bool is_over;
} *jobs;

/* Two teams of two, which start on nodes 0 and 1 and always have work. */
static void job(int index) {
    atomic_int landed = 0;
    omp_set_max_active_levels(2);
    marcel_current_pu();
#pragma omp parallel num_threads(2)
    {
        int team = omp_get_thread_num();
        land_on(team);
        for (landed++; landed < 2;) continue;
        /* A thread that slept could wake elsewhere. So the runtime has started, and these hints have
           the masters placed before they make threads. */
        marcel_set_load(1);
        for (landed++; landed < 4;) continue;
        while (!jobs->is_over) {
#pragma omp parallel num_threads(2)
            {
                int me = 4 * index + 2 * team + omp_get_thread_num();
                work(200000);
                jobs->cpu[me] = sched_getcpu();
                jobs->mask[me] = own_cpus();
            }
        }
    }
    _exit(0);
}

static void share_notes(void) {
    jobs = mmap(NULL, sizeof *jobs, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(jobs != MAP_FAILED);
}

/* The nodes' CPUs that the job's two teams were last seen bound to. */
static unsigned long last_bound(int index) {
    static unsigned long masks[2][2];
    for (int team = 0; team < 2; team++) {
        unsigned long mask = jobs->mask[4 * index + 2 * team + 1];
        if (mask != ALL_CPUS) masks[index][team] = mask;
    }
    return masks[index][0] | masks[index][1];
}

/* Returns once both of its teams have been bound. */
static pid_t start_job(int index) {
    pid_t child = fork();
    if (child == 0) alarm(120), job(index);
    while (__builtin_popcountl(last_bound(index)) < 4) usleep(1000);
    return child;
}

/* The mean number of CPUs that the threads of both jobs are on, over a second. */
static double cpus_in_use(void) {
    int sum = 0;
    for (int look = 0; look < 20; look++) {
        int cpus = 0;
        usleep(50000);
        for (int thread = 0; thread < CPUS; thread++) cpus |= 1 << jobs->cpu[thread];
        sum += __builtin_popcount(cpus);
        last_bound(0), last_bound(1);
    }
    return sum / 20.0;
}

/* Two jobs that each need half of the machine are made to bind themselves to the same half. They must
   spread out, and then bind themselves to disjoint nodes. The guest's own threads and a busy host can
   free a team again at any time, so what counts is where each was last bound. */
void two_jobs(void) {
    share_notes();
    pid_t first = start_job(0);
    /* Or the kernel would start the second elsewhere, and neither would have to give way. */
    CHECK(kill(first, SIGSTOP) == 0 && waitpid(first, NULL, WUNTRACED) == first);
    COMPARE(last_bound(0), ==, 0x0f);
    pid_t second = start_job(1);
    COMPARE(last_bound(1), ==, 0x0f);
    CHECK(kill(first, SIGCONT) == 0);
    printf("     CPUs in use, second by second:");
    int in_a_row = 0;
    for (int left = 90; left && (in_a_row < 3 || (last_bound(0) & last_bound(1))); left--) {
        double cpus = cpus_in_use();
        printf(" %.1f", cpus), fflush(stdout);
        in_a_row = cpus >= CPUS - 1 ? in_a_row + 1 : 0;
    }
    unsigned long ours = last_bound(0), theirs = last_bound(1);
    printf("\n     bound to CPUs %#lx and %#lx\n", ours, theirs);
    jobs->is_over = true;
    reap(first), reap(second);
    COMPARE(in_a_row, >=, 3);
    COMPARE(ours & theirs, ==, 0);
}

/* Work that cannot move takes a team's node, and the team is bound to one of the free ones. */
void team_moves_away(void) {
    share_notes();
    pid_t child = start_job(0), rivals[2];
    unsigned long taken = 0x0c, other = 0x03;
    COMPARE(last_bound(0), ==, taken | other);
    for (int i = 0; i < 2; i++)
        if ((rivals[i] = fork()) == 0) {
            alarm(120), confine(1ul << (__builtin_ctzl(taken) + i));
            while (!jobs->is_over) continue;
            _exit(0);
        }
    while (jobs->mask[3] & (taken | other)) usleep(10000);
    COMPARE(__builtin_popcountl(jobs->mask[3]), ==, 2);
    jobs->is_over = true;
    reap(child), reap(rivals[0]), reap(rivals[1]);
}
