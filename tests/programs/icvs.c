/* Prints what the environment can set, as the API reports it, after running a region of tasks. */
#include "check.h"

int main(void) {
    omp_sched_t kind;
    int chunk, tasks = 0;
    char format[256];
    omp_get_schedule(&kind, &chunk);
    omp_get_affinity_format(format, sizeof format);
    printf("threads %d limit %d dynamic %d levels %d\n", omp_get_max_threads(),
           omp_get_thread_limit(), omp_get_dynamic(), omp_get_max_active_levels());
    printf("schedule %x %d\n", kind, chunk);
    printf("cancellation %d priority %d device %d allocator %d\n", omp_get_cancellation(),
           omp_get_max_task_priority(), omp_get_default_device(), (int)omp_get_default_allocator());
    printf("teams %d of %d\n", omp_get_max_teams(), omp_get_teams_thread_limit());
    printf("format '%s'\nbind %d places", format, omp_get_proc_bind());
    for (int place = 0; place < omp_get_num_places(); place++)
        printf(" %d", omp_get_place_num_procs(place));
#pragma omp parallel num_threads(2)
#pragma omp masked
    {
        printf("\ninner threads %d bind %d\n", omp_get_max_threads(), omp_get_proc_bind());
#pragma omp task shared(tasks)
        tasks++;
    }
    COMPARE(tasks, ==, 1);
}
