/* Short-lived pthreads open regions side by side, and leave no threads or memory behind. */
#include "check.h"

enum { CALLERS = 6, LARGEST_TEAM = 5 };

static void *serve(void *unused) {
    for (int size = 2; size <= LARGEST_TEAM; size++) COMPARE(team_size(size), ==, size);
    return unused;
}

static void waves(int count) {
    while (count--) {
        pthread_t callers[CALLERS];
        for (int i = 0; i < CALLERS; i++) CHECK(!pthread_create(&callers[i], NULL, serve, NULL));
        for (int i = 0; i < CALLERS; i++) CHECK(!pthread_join(callers[i], NULL));
    }
}

int main(void) {
    waves(10);
    long threads = process_status("Threads:"), resident = process_status("VmRSS:");
    waves(100);
    COMPARE(process_status("Threads:"), <=, threads + 2 * CALLERS * LARGEST_TEAM);
    COMPARE(process_status("VmRSS:"), <=, resident + 8 * 1024);
}
