/* Preloaded, this lets a monitor fork its relay, and fails its next fork, which is the lookup's. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <unistd.h>

pid_t fork(void)
{
    static int count;
    pid_t (*next)(void) = dlsym(RTLD_NEXT, "fork");

    if (++count == 2) {
        errno = EAGAIN;
        return -1;
    }
    return next();
}
