/* The guest's first process: runs each check in a new process of its own, and powers off. */
#include "guest.h"
#include <sys/mount.h>
#include <sys/reboot.h>

#define NAMED(check) #check, check
#define BOUND "OMP_PROC_BIND=true"
#define EVERY_CPU "EVERY_CPU=1"
#define STRICT "MARCEL_TASK_SCHEDULE=strict"

static const struct {
    const char *name;
    void (*run)(void);
    char *settings[3];
} checks[] = {
    {NAMED(on_each_node), {0}},
    {NAMED(interleaved), {0}},
    {NAMED(block_cyclic), {0}},
    {NAMED(block_cyclic_2d), {0}},
    {NAMED(full_node), {0}},
    {NAMED(sparse_nodes), {0}},
    {NAMED(refused), {0}},
    {NAMED(migrate), {0}},
    {NAMED(next_touch), {BOUND}},
    {NAMED(next_touch_past_map_limit), {0}},
    {NAMED(next_touch_after_fork), {0}},
    {NAMED(pages_follow), {"MARCEL_STEAL=0"}},
    {NAMED(pages_follow_bubbles), {BOUND, "MARCEL_STEAL=0"}},
    {NAMED(pages_stay_with_pinned_thread), {"MARCEL_STEAL=0"}},
    {NAMED(threads_prefer_their_memory), {"MARCEL_STEAL=0"}},
    {NAMED(strict_tasks), {BOUND, STRICT}},
    {NAMED(task_affinity), {BOUND, STRICT}},
    {NAMED(first_touch_by_tasks), {BOUND, STRICT}},
    {NAMED(default_tasks), {BOUND}},
    {NAMED(bt_mz_on_whole_machine), {EVERY_CPU}},
    {NAMED(bt_mz_on_half_machine), {EVERY_CPU}},
    {NAMED(bt_mz_crowded), {EVERY_CPU, "MARCEL_STEAL=0"}},
    {NAMED(nest_without_hints), {EVERY_CPU}},
    {NAMED(stacks_follow), {0}},
    {NAMED(stacks_follow_places), {BOUND}},
    {NAMED(two_jobs), {EVERY_CPU}},
    {NAMED(team_moves_away), {EVERY_CPU}},
};

static bool passes(int index) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        for (char *const *setting = checks[index].settings; *setting; setting++) putenv(*setting);
        confine(getenv("EVERY_CPU") ? ALL_CPUS : FIRST_CPUS);
        alarm(120);
        execl("/init", "init", checks[index].name, NULL);
        _exit(127);
    }
    CHECK(waitpid(child, &status, 0) == child);
    if (WIFSIGNALED(status)) printf("     %s\n", strsignal(WTERMSIG(status)));
    printf("%s %s\n", status ? "FAIL" : "ok  ", checks[index].name);
    return status == 0;
}

/* Whether FILTER is empty, or one of the words between its commas is in the name. */
static bool is_chosen(const char *name) {
    char *words = strdupa(getenv("FILTER"));
    while (words)
        if (strstr(name, strsep(&words, ","))) return true;
    return false;
}

int main(int count, char **arguments) {
    setlinebuf(stdout);
    if (getpid() != 1) {
        for (int i = 0; i < COUNT(checks); i++)
            if (count == 2 && !strcmp(arguments[1], checks[i].name)) return checks[i].run(), 0;
        fputs("This program is the init of the machine that make test-numa boots.\n", stderr);
        return 2;
    }
    CHECK(mount("proc", "/proc", "proc", 0, NULL) == 0 && mount("sys", "/sys", "sysfs", 0, NULL) == 0);
    int tally[2] = {0};
    for (int i = 0; i < COUNT(checks); i++)
        if (is_chosen(checks[i].name)) tally[passes(i)]++;
    printf("%d passed, %d failed\n", tally[true], tally[false]);
    return reboot(RB_POWER_OFF);
}
