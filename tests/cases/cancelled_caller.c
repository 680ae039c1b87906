/* A pthread whose cancellation is pending opens the first region, and others still can. */
#include "check.h"

static int members;

static void *open_region(void *unused) {
    pthread_cancel(pthread_self());
    members = team_size(3);
    pthread_testcancel();
    return unused;
}

int main(void) {
    pthread_t caller;
    void *result;
    CHECK(!pthread_create(&caller, NULL, open_region, NULL) && !pthread_join(caller, &result));
    CHECK(result == PTHREAD_CANCELED && members == 3);
    COMPARE(team_size(4), ==, 4);
}
