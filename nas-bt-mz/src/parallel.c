/* The two parallel levels of BT-MZ: outer threads own zones, and inner teams share a zone's
 * planes. All the arithmetic is behind the bt_* functions of openmp.rs. */
#include <omp.h>
#include <stdbool.h>

/* Absent from other runtimes, where the hint is simply not given. */
extern void marcel_set_load(int load) __attribute__((weak));

struct run;
struct zone;

/* The zones of one outer thread, and their total number of points. */
struct share {
    const int *zones;
    int count;
    int load;
};

struct share bt_share(const struct run *, int thread, int threads);
void bt_create_zone(const struct run *, int zone);
const struct zone *bt_zone(const struct run *, int zone);
void bt_exchange(const struct run *, int zone);
void bt_steps_done(const struct run *, int steps);
void bt_inner_team_seen(const struct run *, int threads);

enum axis { X, Y, Z };

/* Lines along an axis are grouped in planes, numbered from 1 to bt_planes(). */
int bt_planes(const struct zone *, enum axis);
void bt_operator(const struct zone *, enum axis, int plane);
void bt_solve(const struct zone *, enum axis, int plane);
void bt_update(const struct zone *, int z_plane);

/* Each phase is a region of its own, as in NASA's code: opening them is part of the benchmark. */
static void advance(const struct run *run, const struct zone *zone, int inner) {
    const int z_planes = bt_planes(zone, X), y_planes = bt_planes(zone, Z);

#pragma omp parallel num_threads(inner)
    {
#pragma omp master
        bt_inner_team_seen(run, omp_get_num_threads());
#pragma omp for schedule(static)
        for (int k = 1; k <= z_planes; k++) {
            bt_operator(zone, X, k);
            bt_operator(zone, Y, k);
        }
#pragma omp for schedule(static) nowait
        for (int j = 1; j <= y_planes; j++) bt_operator(zone, Z, j);
    }

    for (enum axis axis = X; axis <= Z; axis++) {
        const int planes = bt_planes(zone, axis);
#pragma omp parallel for schedule(static) num_threads(inner)
        for (int plane = 1; plane <= planes; plane++) bt_solve(zone, axis, plane);
    }

#pragma omp parallel for schedule(static) num_threads(inner)
    for (int k = 1; k <= z_planes; k++) bt_update(zone, k);
}

/* Returns the seconds that the time steps took. */
double bt_march(const struct run *run, int steps, int outer, int inner, bool load_hints) {
    double start = 0, seconds = 0;
    omp_set_max_active_levels(2);

#pragma omp parallel num_threads(outer)
    {
        const struct share mine = bt_share(run, omp_get_thread_num(), omp_get_num_threads());
        if (load_hints && marcel_set_load) marcel_set_load(mine.load > 0 ? mine.load : 1);

        /* The owner touches a zone first, so that its pages lie on the owner's node. The loads may
         * move it until all have given theirs. */
#pragma omp barrier
        for (int i = 0; i < mine.count; i++) bt_create_zone(run, mine.zones[i]);
#pragma omp barrier
#pragma omp master
        start = omp_get_wtime();

        for (int step = 1; step <= steps; step++) {
            for (int i = 0; i < mine.count; i++) bt_exchange(run, mine.zones[i]);
#pragma omp barrier
            for (int i = 0; i < mine.count; i++) advance(run, bt_zone(run, mine.zones[i]), inner);
#pragma omp barrier
#pragma omp master
            bt_steps_done(run, step);
        }
#pragma omp master
        seconds = omp_get_wtime() - start;
    }
    return seconds;
}
