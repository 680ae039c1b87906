/* The same program, under another name for another sanitizer. */
#include "sanitized_forks.c"
