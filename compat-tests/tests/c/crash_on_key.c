/* Preloaded, this makes a process crash when it opens a TLS key or a keytab. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

static void crash_if(const char *path, const char *suffix)
{
    const char *dot = strrchr(path, '.');

    if (dot != NULL && strcmp(dot, suffix) == 0) {
        signal(SIGSEGV, SIG_DFL);
        raise(SIGSEGV);
    }
}

int open64(const char *path, int flags, int mode)
{
    int (*next)(const char *, int, int) = dlsym(RTLD_NEXT, "open64");

    crash_if(path, ".key");
    return next(path, flags, mode);
}

FILE *fopen(const char *path, const char *mode)
{
    FILE *(*next)(const char *, const char *) = dlsym(RTLD_NEXT, "fopen");

    crash_if(path, ".keytab");
    return next(path, mode);
}
