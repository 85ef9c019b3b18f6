/* Preloaded into a node and its slapd, where libfaketime crashes.
 * The wall clock is behind by as many milliseconds as the file $CLOCK_BEHIND has bytes. */
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    struct stat file;
    int result = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME && stat(getenv("CLOCK_BEHIND"), &file) == 0) {
        long long nanos = time->tv_sec * 1000000000LL + time->tv_nsec - file.st_size * 1000000LL;
        *time = (struct timespec){nanos / 1000000000, nanos % 1000000000};
    }
    return result;
}

int gettimeofday(struct timeval *time, void *zone) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return 0;
}
