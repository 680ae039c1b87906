/* A library that takes one word of the static TLS that the loader keeps for late arrivals. */
static __thread long word __attribute__((tls_model("initial-exec")));

long *address(void) { return &word; }
