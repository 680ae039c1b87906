/* A library that calls back into its host while it is being loaded. */
void in_constructor(void);

__attribute__((constructor)) static void start(void) { in_constructor(); }
