// Preloaded into a daemon, to give it a bad disk or a wrong clock. Files in the directory $FAULTS switch
// the faults on:
//   sync    every sync fails
//   clock   holds the seconds by which the time of day is off
//   crash   holds N: the process is killed before its Nth change to a file
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static long fault(const char *name) {
    char path[4096];
    long number = 0;
    int earlier_errno = errno;
    snprintf(path, sizeof path, "%s/%s", getenv("FAULTS"), name);
    FILE *file = fopen(path, "r");
    if (file) {
        if (fscanf(file, "%ld", &number) != 1) number = 0;
        fclose(file);
    }
    errno = earlier_errno;
    return number;
}

static void count_change(void) {
    static _Atomic long changes;
    if (++changes == fault("crash")) raise(SIGKILL);
}

int fsync(int fd) {
    count_change();
    return fault("sync") ? (errno = EIO, -1) : REAL(fsync)(fd);
}

int fdatasync(int fd) { return fsync(fd); }

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset) {
    count_change();
    return REAL(pwrite64)(fd, bytes, count, offset);
}

int rename(const char *from, const char *to) {
    count_change();
    return REAL(rename)(from, to);
}

int unlink(const char *path) {
    count_change();
    return REAL(unlink)(path);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = REAL(clock_gettime)(clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += fault("clock");
    return result;
}
