/* Loads the library named by PLUGIN. This program is not linked to an OpenMP runtime. */
#include "check.h"
#include <dlfcn.h>

static void use_plugin(void) {
    void *plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    if (!plugin) fprintf(stderr, "%s\n", dlerror()), exit(1);
    int (*count_threads)(void) = dlsym(plugin, "count_threads");
    COMPARE(count_threads(), ==, 4);
    CHECK(!dlclose(plugin));
}

static void reload(void) {
    CHECK(!dlopen("libgomp.so.1", RTLD_NOW | RTLD_NOLOAD));
    use_plugin();
    long threads = process_status("Threads:"), resident = process_status("VmRSS:");
    for (int i = 0; i < 1000; i++) use_plugin();
    COMPARE(process_status("Threads:"), <=, threads + 8);
    COMPARE(process_status("VmRSS:"), <=, resident + 4096);
}

/* Loads copies of the library named by BALLAST until no static TLS is left. */
static void late_load(void) {
    static char image[1 << 20];
    FILE *ballast = fopen(getenv("BALLAST"), "r");
    CHECK(ballast);
    size_t size = fread(image, 1, sizeof image, ballast);
    char name[32];
    int copies = 0;
    do {
        COMPARE(copies, <, 10000);
        snprintf(name, sizeof name, "./ballast%d.so", copies++);
        FILE *copy = fopen(name, "w");
        CHECK(copy && fwrite(image, size, 1, copy) && !fclose(copy));
    } while (dlopen(name, RTLD_NOW));
    CHECK(strstr(dlerror(), "static TLS"));
    use_plugin();
}

SCENARIOS(SCENARIO(reload), SCENARIO(late_load))
