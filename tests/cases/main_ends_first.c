/* A process whose main thread calls pthread_exit ends with the last of its own threads. */
#include <pthread.h>
#include <stdlib.h>

static pthread_t main_thread;

static void count_team(void) {
    int members = 0;
#pragma omp parallel num_threads(5) reduction(+ : members)
    members++;
    if (members != 5) exit(1);
}

static void *outlive_main(void *unused) {
    pthread_join(main_thread, NULL);
    count_team();
    return unused;
}

int main(void) {
    pthread_t other;
    main_thread = pthread_self();
    count_team();
    if (pthread_create(&other, NULL, outlive_main, NULL) != 0) return 2;
    pthread_exit(NULL);
}
